"""What each node decides, free of clocks and of ROS."""
