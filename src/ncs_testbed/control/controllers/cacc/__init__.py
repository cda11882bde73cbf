"""The types `acc` and `cacc`: each follower's own controller, and the receiver of its beacons."""

from ncs_testbed.control.controllers.cacc.law import Following
from ncs_testbed.control.controllers.cacc.receiver import Hearing

__all__ = ["Following", "Hearing"]
