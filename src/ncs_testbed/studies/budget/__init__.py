"""What a network must deliver, so that a loop on it meets its requirements."""
