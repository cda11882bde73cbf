"""The timestamp-aware compensator."""
