"""Bags and logs, each read into a Recording."""
