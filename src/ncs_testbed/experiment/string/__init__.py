"""A vehicle string: its keys, and the chain of loops that they become."""
