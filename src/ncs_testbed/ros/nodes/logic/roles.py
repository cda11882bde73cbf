"""Give a node of the loop its behaviour."""

from functools import partial

from ncs_testbed.experiment.node_names import CONTROLLER, PLANT, RECORDER
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.layout import Topic
from ncs_testbed.protocol.string_layout import StringLayout
from ncs_testbed.ros.nodes.logic.actuator import ActuatorLogic
from ncs_testbed.ros.nodes.logic.controller import ControllerLogic
from ncs_testbed.ros.nodes.logic.link_emulator import LinkEmulator
from ncs_testbed.ros.nodes.logic.plant import PlantLogic
from ncs_testbed.ros.nodes.logic.road import RoadLogic
from ncs_testbed.ros.nodes.logic.sensor import SensorLogic
from ncs_testbed.ros.nodes.logic.vehicle import VehicleLogic
from ncs_testbed.ros.nodes.logic.world import Rules, World


def take_role(node: str, world: World, description: RunDescription, rules: Rules) -> None:
    """Of a controller or an actuator that is left out, only the end of its link is made."""
    system, setup, layout = description.setup, description.loop, description.layout
    ours = node not in description.external
    if isinstance(system, StringSetup) and isinstance(layout, StringLayout):
        if node == PLANT:
            RoadLogic(world, system, layout)
        else:
            VehicleLogic(world, system, layout, rules, layout.nodes.controllers.index(node))
    elif node == PLANT:
        PlantLogic(world, setup, layout, rules)
    elif node == CONTROLLER:
        controller = ControllerLogic(world, setup, layout) if ours else None
        for index, source in enumerate(layout.measurements):
            deliver = partial(controller.take, index) if controller else None
            LinkEmulator(
                world, setup, rules, index, source, layout.controller_arrivals[index], deliver
            )
        for (kind, index), topics in layout.reports.items():
            deliver = partial(controller.hear, kind, index) if controller else None
            LinkEmulator(world, setup, rules, index, *topics, deliver, link="report")
    elif node in layout.nodes.sensors:
        SensorLogic(world, setup, layout, rules, layout.nodes.sensors.index(node))
    else:
        index = layout.nodes.actuators.index(node)
        apply = ActuatorLogic(world, setup, layout, rules, index).take if ours else None
        LinkEmulator(
            world, setup, rules, index, layout.command, layout.actuator_arrivals[index], apply
        )


def running_nodes(description: RunDescription) -> dict[str, str]:
    """Map each node for which the testbed runs something to the ROS name of what it runs."""
    linked = (CONTROLLER, *description.layout.nodes.actuators)
    return {
        node: f"{node}_link" if node in description.external else node
        for node in description.placement
        if node in linked or node not in description.external
    }


def awaited_readers(description: RunDescription, topic: Topic) -> tuple[str, ...]:
    """The nodes that must listen to one of our topics before the run may start."""
    layout, external = description.layout, description.external
    readers = topic.receivers
    if topic in layout.arrivals and topic.source in external:
        readers = (topic.source,)
    elif topic in layout.answers and readers[0] in external:
        readers = ()  # a user's sensor need not read the simulated plant
    return (*readers, RECORDER)
