"""From the `channel` block to the timing that a loop meets on it."""
