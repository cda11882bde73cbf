"""The reports on a vehicle string."""
