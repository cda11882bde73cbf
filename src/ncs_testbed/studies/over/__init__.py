"""How far one numeric key of an experiment can go: `ncs margin --over KEY`."""
