"""What nodes and bags agree on: topics, message layout and run control."""
