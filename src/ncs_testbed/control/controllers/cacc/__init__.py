"""The types `acc` and `cacc`: each follower's own controller, and the receiver of its beacons."""

from ncs_testbed.control.controllers.cacc.law import CaccLaw
from ncs_testbed.control.controllers.cacc.receiver import BeaconPolicy

__all__ = ["BeaconPolicy", "CaccLaw"]
