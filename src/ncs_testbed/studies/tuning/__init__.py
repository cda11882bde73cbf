"""Search a loop's numbers for the least cost that meets its requirements."""
