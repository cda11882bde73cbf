"""Ways to find the growth rate of a loop's mean square."""
