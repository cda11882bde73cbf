"""What the commands compute: analyze, design, simulate, compare and sweep."""
