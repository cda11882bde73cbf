"""The compensators, which stand between the measurements and the primary controller."""
