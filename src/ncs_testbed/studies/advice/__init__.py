"""What to do next, after a verdict."""
