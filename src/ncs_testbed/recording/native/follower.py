"""Follow one of our runs through its bag, so that the loop does not notice."""

from pathlib import Path

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import Bag, open_bag
from ncs_testbed.recording.bags.growing import GrowingBag
from ncs_testbed.recording.native.messages import Gatherer
from ncs_testbed.recording.native.reader import recording_of
from ncs_testbed.recording.recording import Recording


class Follower:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._growing = GrowingBag(folder)
        self._run: tuple[Bag, Gatherer] | None = None

    def so_far(self) -> Recording | None:
        """None until the bag holds a whole cycle. Each message is decoded only once."""
        try:
            if self._run is None:
                bag = open_bag(self._folder)
                self._run = bag, Gatherer(bag)
            bag, gatherer = self._run
            gatherer.add(self._growing.new_messages())
            return recording_of(gatherer.found, bag)
        except InputError:
            return None
