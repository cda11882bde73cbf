"""The keys of an experiment that concern only live runs."""

import ipaddress
import re
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ncs_testbed.experiment.node_names import RECORDER, NodeNames
from ncs_testbed.files.fields import Integer, Name, PositiveTime, Spec, Time

ONLY_HOST = "local"
_HOST_NAME = re.compile(r"(?=.*[A-Za-z])[A-Za-z0-9]([A-Za-z0-9._-]{0,251}[A-Za-z0-9])?")


def _check_address(text: str) -> str:
    if not _HOST_NAME.fullmatch(text):
        try:
            ipaddress.IPv4Address(text)
        except ValueError:
            raise ValueError(f"expected an IPv4 address or a host name, not {text!r}") from None
    return text


def _check_server(text: str) -> str:
    address, colon, port = text.partition(":")
    if colon and not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
        raise ValueError(f"expected ADDRESS or ADDRESS:PORT, not {text!r}")
    _check_address(address)
    return text


def _check_namespace(text: str) -> str:
    if len(text) > 100 or not re.fullmatch(
        r"(/?[A-Za-z](_?[A-Za-z0-9])*)(/[A-Za-z]\w*)*", text, re.A
    ):
        raise ValueError(f"expected a ROS namespace such as '/lab_a', not {text!r}")
    return "/" + text.lstrip("/")


class HostSpec(Spec):
    nodes: Annotated[list[Name], Field(min_length=1)]
    address: Annotated[str, AfterValidator(_check_address)] | None = None


class QosSpec(Spec):
    """What a link's receiver asks of DDS."""

    reliability: Literal["best_effort", "reliable"] = "best_effort"
    depth: Annotated[Integer, Field(ge=1, le=5000)] = 100


class PlantQosSpec(QosSpec):
    reliability: Literal["best_effort", "reliable"] = "reliable"


class LinksQosSpec(Spec):
    sensing: QosSpec = QosSpec()
    actuation: QosSpec = QosSpec()
    plant: PlantQosSpec = PlantQosSpec()


class NetworkSpec(Spec):
    delay_mode: Literal["total", "added"] = "total"
    discovery: Literal["auto", "localhost", "multicast", "addresses", "server"] = "auto"
    server: Annotated[str, AfterValidator(_check_server)] | None = None
    domain: Annotated[Integer, Field(ge=0, le=232)] | None = None
    namespace: Annotated[str, AfterValidator(_check_namespace)] | None = None
    qos: LinksQosSpec = LinksQosSpec()


class DeploymentKeys(Spec):
    """Where the nodes run and how they reach each other."""

    hosts: dict[Name, HostSpec] | None = None
    external: list[Name] = Field(default_factory=list)
    processes: Literal["auto", "separate", "shared"] = "auto"
    network: NetworkSpec = NetworkSpec()
    start_timeout: PositiveTime = 60.0
    silence_timeout: Annotated[Time, Field(ge=1, le=3600)] = 5.0
    plant_guard: Annotated[Time, Field(le=1)] | None = None

    @property
    def real_network(self) -> bool:
        """Delays other than the configured ones are to be expected."""
        several_hosts = len(self.hosts or ()) > 1
        return several_hosts or self.network.delay_mode == "added" or bool(self.external)

    @property
    def discovery(self) -> str:
        """`network.discovery`, with `auto` decided."""
        hosts = list((self.hosts or {}).values())
        if self.network.discovery != "auto":
            return self.network.discovery
        if self.network.server:
            return "server"
        if len(hosts) < 2:
            return "localhost"
        return "addresses" if all(host.address for host in hosts) else "multicast"

    def check_nodes(self, sensor_names: Sequence[str], actuator_names: Sequence[str]) -> None:
        """Raise ValueError("dotted.key: cause") unless the nodes can be deployed as asked."""
        self.check_placement(NodeNames.of(sensor_names, actuator_names))

    def check_placement(self, names: NodeNames) -> None:
        self.placement(names)
        if set(names.select("external", self.external)) == set(names.all):
            raise ValueError("external: every node is left out, so there is nothing to run")
        if self.discovery == "server" and not self.network.server:
            raise ValueError("network.server: is needed for discovery by server, as ADDRESS:PORT")
        if self.discovery == "addresses":
            if not self.hosts:
                raise ValueError("hosts: is needed for discovery by addresses")
            for name, host in self.hosts.items():
                if not host.address:
                    raise ValueError(f"hosts.{name}.address: is needed for discovery by addresses")

    def placement(self, names: NodeNames) -> dict[str, str]:
        """Return the host of every node."""
        if not self.hosts:
            return dict.fromkeys(names.all, ONLY_HOST)
        placed: dict[str, str] = {}
        for name, host in self.hosts.items():
            key = f"hosts.{name}.nodes"
            for node in names.select(key, host.nodes):
                if placed.setdefault(node, name) != name:
                    raise ValueError(f"{key}: {node} is already on the host {placed[node]!r}")
        if RECORDER in names.select("external", self.external):
            # An outside recorder stamps nothing, so its clock does not matter.
            placed.setdefault(RECORDER, next(iter(self.hosts)))
        if missing := [node for node in names.all if node not in placed]:
            raise ValueError(f"hosts: no host has {', '.join(missing)} among its nodes")
        return {node: placed[node] for node in names.all}
