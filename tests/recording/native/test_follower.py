from pathlib import Path

import numpy as np

from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.bags.growing import GrowingBag
from ncs_testbed.recording.native.follower import Follower
from ncs_testbed.recording.open import read_recording

BAG = Path(__file__).parents[2] / "data" / "bag_format_1"
WHOLE = (BAG / "bag_0.mcap").read_bytes()


def test_a_bag_that_grows_by_any_bytes_gives_each_message_once_across_its_files(tmp_path):
    growing, messages = GrowingBag(tmp_path), []
    for split in range(2):
        for size in (0, 3, *range(20, len(WHOLE), 4999), len(WHOLE)):
            (tmp_path / f"bag_{split}.mcap").write_bytes(WHOLE[:size])
            messages += growing.new_messages()
    assert messages == 2 * list(open_bag(BAG).messages())


def test_a_followed_run_never_shows_a_message_on_its_way_as_lost(tmp_path):
    follower, whole, lengths = Follower(tmp_path / "bag"), read_recording(BAG).events, set()
    assert follower.so_far() is None
    (tmp_path / "bag").mkdir()
    for size in np.linspace(0, len(WHOLE), 25).astype(int):
        (tmp_path / "bag" / "bag_0.mcap").write_bytes(WHOLE[:size])
        if recording := follower.so_far():
            events = recording.events
            lengths.add(events.cycles)
            np.testing.assert_array_equal(events.end_to_end, whole.end_to_end[: events.cycles])
    assert len(lengths) > 2
    assert max(lengths) == whole.cycles
