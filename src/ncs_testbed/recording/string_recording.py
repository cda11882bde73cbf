"""What the bag of a live vehicle string tells."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.recording.recording import Recording


@dataclass(frozen=True, eq=False, kw_only=True)
class StringRecording(Recording):
    """The fields of a Recording describe the first follower's own loop. Here, times count from
    the run's cycle 0, and NaN stands for what did not happen or was not recorded."""

    planned: StringSetup
    ran: StringSetup  # cut to the cycles up to the last that is analysed
    first_cycle: int
    states: Array  # (cycles + 1, 3, vehicles)
    commands: Array  # (cycles, vehicles)
    latencies: Array  # (cycles, vehicles) from the tick to the command
    beacon_send: Array  # (beacons, links)
    beacon_receive: Array  # (beacons, links)
    # The beacons that were recorded from their start, and had time to arrive.
    settled: slice

    @property
    def system(self) -> StringSetup:
        return self.planned

    @property
    def delays(self) -> Array:
        """(settled beacons, links); NaN for a lost one."""
        return np.asarray((self.beacon_receive - self.beacon_send)[self.settled])

    @property
    def lost(self) -> Array:
        return np.asarray(np.isnan(self.beacon_receive[self.settled]))


def refuse_string(recording: Recording) -> None:
    """For work on one loop, which would pass over the other vehicles and the links."""
    if isinstance(recording, StringRecording):
        raise InputError(
            f"{recording.source}: it holds a vehicle string, which is several loops; ncs analyze "
            "gives each link's delay and loss, and --timing-from puts another string on them"
        )
