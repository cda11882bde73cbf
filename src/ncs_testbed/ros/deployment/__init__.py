"""The plan of a run's processes, and the supervisor that carries it out."""
