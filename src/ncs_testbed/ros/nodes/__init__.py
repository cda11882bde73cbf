"""The nodes of a live run."""
