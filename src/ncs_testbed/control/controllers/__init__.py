"""The primary controllers."""
