"""A vehicle string as coupled runs of the general loop."""
