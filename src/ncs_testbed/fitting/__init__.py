"""Timing models from a recording."""
