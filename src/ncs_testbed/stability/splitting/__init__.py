"""Loops that fall apart into independent ones."""
