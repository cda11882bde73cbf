"""The topics of a live vehicle string. docs/strings.md describes them."""

from itertools import pairwise

from ncs_testbed.experiment.node_names import PLANT, NodeNames
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.model.vehicle import STATES
from ncs_testbed.protocol.layout import Layout, Topic
from ncs_testbed.timing.rates import Rate

BEACON = ("command", "slope")


class StringLayout(Layout):
    """One message a cycle carries every radar, and each vehicle answers with its command.

    `beacons` and `controller_arrivals` have an entry for each link; the last vehicle sends none.
    """

    def __init__(self, setup: StringSetup) -> None:
        self.nodes = NodeNames.of_string(len(setup.vehicles))
        vehicles = self.nodes.controllers
        signals = [f"{node}/{state}" for state in STATES for node in vehicles]
        signals += [f"{node}/gap" for node in vehicles[1:]]
        self.state = Topic(f"{PLANT}/state", PLANT, tuple(signals), vehicles[1:])
        self.actuations = tuple(
            Topic(f"{node}/command", node, ("command",), (PLANT,)) for node in vehicles
        )
        links = list(pairwise(vehicles)) if setup.v2v else []
        rate = setup.beacon_rate if setup.v2v else Rate()
        self.beacons = tuple(
            Topic(f"{ahead}/beacon", ahead, BEACON, (name,), "sensing", rate)
            for ahead, name in links
        )
        self.controller_arrivals = tuple(
            Topic(f"{name}/arrival", name, BEACON, rate=rate) for _, name in links
        )
        self.samples = self.answers = self.measurements = self.actuator_arrivals = ()

    @property
    def topics(self) -> tuple[Topic, ...]:
        return (self.state, *self.actuations, *self.beacons, *self.arrivals)
