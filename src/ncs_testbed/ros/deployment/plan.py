"""One host's share of a run, as data. `ncs run` and the launch file both carry it out."""

import difflib
import os
import secrets
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.experiment.node_names import RECORDER, NodeNames
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.system import System
from ncs_testbed.experiment.user_code import code_of
from ncs_testbed.protocol.description import RunDescription, layout_of
from ncs_testbed.protocol.layout import RESERVED
from ncs_testbed.ros.clock import clock_anchor_ns
from ncs_testbed.ros.deployment.discovery import (
    discovery_environment,
    discovery_warnings,
    require_ros,
)
from ncs_testbed.ros.deployment.memory_file import memory_file
from ncs_testbed.ros.deployment.namespace import claim_namespace
from ncs_testbed.ros.nodes.logic.roles import running_nodes
from ncs_testbed.ros.settings import COORDINATOR, HostSettings, briefing_text

# With more nodes than this on a host, `processes: auto` shares.
_MOST_SEPARATE = 12
_MOST_VEHICLES = 10
_SHORTEST_PERIOD = 0.001
_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Process:
    """`briefing` is the path from which it reads the run's description and the host's settings."""

    name: str
    nodes: tuple[str, ...]
    briefing: str

    @property
    def command(self) -> tuple[str, ...]:
        return (
            sys.executable,
            "-m",
            "ncs_testbed.ros.deployment.process",
            self.briefing,
            *self.nodes,
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """`bag` is None on a host that does not record. Close `resources` after the run."""

    description: RunDescription
    settings: HostSettings
    processes: tuple[Process, ...]
    environment: dict[str, str]
    bag: Path | None
    resources: ExitStack
    warnings: list[str]

    def did_its_work(self, name: str) -> bool:
        """If so, its exit status says nothing about the run: Fast DDS may crash as it stops."""
        signed = Path(self.settings.sign_off).read_text(encoding="utf-8").split()
        return any(each.name == name and each.nodes[0] in signed for each in self.processes)


def deployment_keys(setup: System) -> DeploymentKeys:
    given = {key: setup.experiment.get(key) for key in DeploymentKeys.model_fields}
    return DeploymentKeys.model_validate({k: v for k, v in given.items() if v is not None})


def make_plan(
    setup: System, host: str | None, make_folder: Callable[[], Path], changes: tuple[str, ...] = ()
) -> Plan:
    """`make_folder` gives the folder for the bag, and is called only on the host that records.
    `changes` go into the bag, for its reports."""
    keys = deployment_keys(setup)
    if (period := setup.shortest_period) < _SHORTEST_PERIOD:
        raise InputError(
            f"period: {period * 1e3:g} ms is too short for a live run, which needs at least "
            f"{_SHORTEST_PERIOD * 1e3:g} ms; ncs simulate and ncs stability have no such limit"
        )
    description = replace(describe(setup, keys), changes=changes)
    if len(description.layout.nodes.controllers) > _MOST_VEHICLES:
        raise InputError(
            f"plant.vehicles: a live run takes {_MOST_VEHICLES} at most; ncs simulate and ncs "
            "stability take more"
        )
    host = choose_host(description, host, named=bool(keys.hosts))
    environment = discovery_environment(keys) | dict.fromkeys(_ONE_THREAD, "1")
    require_ros()
    nodes = [node for node in running_nodes(description) if description.placement[node] == host]
    with ExitStack() as resources:
        namespace = claim_namespace(keys, int(environment["ROS_DOMAIN_ID"]), host, resources)
        bag = _new_bag(make_folder()) if RECORDER in nodes else None
        settings = HostSettings(
            host=host,
            several_hosts=len(description.hosts) > 1,
            namespace=namespace,
            discovery=keys.discovery,
            delay_mode=keys.network.delay_mode,
            qos=keys.network.qos.model_dump(),
            start_timeout=keys.start_timeout,
            silence_timeout=keys.silence_timeout,
            plant_guard=keys.plant_guard,
            bag=str(bag.absolute()) if bag else "",
            clock_anchor_ns=clock_anchor_ns(),
            sign_off=_memory_file("", resources),
        )
        briefing = _memory_file(briefing_text(description, settings), resources)
        groups = {COORDINATOR: [COORDINATOR], **_group(nodes, description.layout.nodes, keys)}
        processes = tuple(Process(name, tuple(group), briefing) for name, group in groups.items())
        warnings = discovery_warnings(keys)
        return Plan(
            description, settings, processes, environment, bag, resources.pop_all(), warnings
        )


def describe(setup: System, keys: DeploymentKeys) -> RunDescription:
    for name in (name for loop in setup.loops for name in loop.plant.states + loop.plant.inputs):
        if name.startswith(RESERVED):
            raise InputError(
                f"plant: the name {name!r} begins with {RESERVED!r}, which is reserved"
            )
    names = layout_of(setup).nodes
    external = names.select("external", keys.external)
    if isinstance(setup, Setup) and code_of(setup):
        from ncs_testbed.simulation.linear_loop import with_linearisations

        setup = with_linearisations(setup)
    return RunDescription(setup, secrets.token_hex(4), keys.placement(names), external)


def choose_host(description: RunDescription, host: str | None, named: bool) -> str:
    """This machine's host. `named` says whether the experiment has a `hosts` key."""
    hosts = description.hosts
    if host is None and len(hosts) > 1:
        raise InputError(
            f"hosts: the experiment runs on {', '.join(hosts)}; say which one this machine is, "
            f"as in --host {hosts[0]} (host:={hosts[0]} with ros2 launch)"
        )
    if host is not None and not named:
        raise InputError(f"--host {host}: the experiment has no 'hosts' key")
    if host is not None and host not in hosts:
        close = "".join(
            f"; did you mean {name!r}?" for name in difflib.get_close_matches(host, hosts, 1)
        )
        raise InputError(f"--host {host}: the experiment's hosts are {', '.join(hosts)}{close}")
    return host or hosts[0]


def _memory_file(text: str, resources: ExitStack) -> str:
    """Return the path of a file that needs no disk and vanishes with this process."""
    file = resources.enter_context(memory_file())
    file.write(text.encode())
    file.flush()
    return f"/proc/{os.getpid()}/fd/{file.fileno()}"


def _new_bag(folder: Path) -> Path:
    bag = folder / "bag"
    if os.path.lexists(bag):
        raise InputError(f"{bag}: exists, and a recording is never overwritten; use another folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot write in this folder")
    return bag


def _group(nodes: list[str], names: NodeNames, keys: DeploymentKeys) -> dict[str, list[str]]:
    """Share out the nodes among processes, by the name of each process."""
    shared = keys.processes == "shared" or (
        keys.processes == "auto" and len(nodes) > _MOST_SEPARATE
    )
    kinds = dict.fromkeys(names.sensors, "sensors") | dict.fromkeys(names.actuators, "actuators")
    kinds |= dict.fromkeys(names.aliases.get("vehicles", ()), "vehicles")
    groups: dict[str, list[str]] = {}
    for node in nodes:
        groups.setdefault(kinds.get(node, node) if shared else node, []).append(node)
    return groups
