"""Other people's bags."""
