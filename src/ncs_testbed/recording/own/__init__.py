"""The bags of our own runs."""
