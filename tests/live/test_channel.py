"""A loop on a loaded channel, on real processes and real DDS."""

import numpy as np
import pytest

from tests.channels.test_loops import WIFI
from tests.live.running import needs_punctuality
from tests.live.test_one_host import PATIENT, check_replay

pytestmark = pytest.mark.live


@needs_punctuality
def test_the_measured_delays_are_the_simulated_ones(ncs_run):
    short = ("--duration", "4 s", "--set", "channel.simulated=5 s", "--set", "processes=shared")
    recording = ncs_run(WIFI, *short, *PATIENT).finish().recording

    timing, measured = recording.setup.timing, recording.events.delays()
    assert timing.channel.load > 0.8
    for stage in ("sensing_message_delay", "actuation_message_delay"):
        simulated = timing.stages[stage][0].values[: recording.events.cycles]
        # DDS itself takes about a millisecond, which the shortest delays cannot hide.
        excess = (measured[stage][:, 0] - simulated)[simulated > 0.003]
        assert excess.size > 10
        assert np.nanmin(excess) > -1e-9
        assert np.nanmedian(excess) < 0.001
    check_replay(recording)
