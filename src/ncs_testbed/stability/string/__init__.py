"""String stability: whether a disturbance grows from one vehicle to the next."""
