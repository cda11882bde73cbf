"""The filtered Smith predictors, `fsp` and `3sfsp`."""
