"""The chance that a run breaks a limit, down to where plain runs would never show it."""
