"""The bags that the testbed itself records."""
