"""The types `acc` and `cacc`: each follower's own controller, and the receiver of its beacons."""
