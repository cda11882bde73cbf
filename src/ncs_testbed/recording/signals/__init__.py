"""Numbers in anyone's bag or log, named by topic and field path."""
