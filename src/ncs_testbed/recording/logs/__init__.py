"""Tables of event times, in and out."""
