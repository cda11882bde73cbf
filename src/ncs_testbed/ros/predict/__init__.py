"""`ncs predict`: a measurement as it will be when the next command takes effect."""
