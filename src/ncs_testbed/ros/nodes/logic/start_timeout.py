"""Say what a start waited for in vain, and what is likely to be wrong."""

from collections.abc import Mapping, Sequence

from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.reports import HostReport, NodeReport
from ncs_testbed.ros.settings import HostSettings

_DISCOVERY_HINTS = {
    "localhost": "network.discovery is localhost, which reaches no other machine",
    "multicast": "the network drops multicast (give every host an address)",
    "addresses": "an address under hosts is wrong",
    "server": "the discovery server is not running or cannot be reached",
}


def explain_timeout(
    description: RunDescription,
    settings: HostSettings,
    this_host: HostReport,
    unheard_nodes: Sequence[str],
    nodes: Mapping[str, NodeReport],
    hosts: Mapping[str, HostReport],
) -> str:
    opening = f"the run did not start within {settings.start_timeout:g} s (start_timeout)"
    hint = _DISCOVERY_HINTS[settings.discovery]
    unheard_hosts = [
        host for host in description.hosts if host != this_host.name and host not in hosts
    ]
    unmatched = list(dict.fromkeys(peer for node in nodes.values() for peer in node.waiting_for))
    if unheard_nodes:
        causes = "the machine is overloaded; more than about 30 ROS processes share this domain"
        causes = f"{hint}; {causes}" if settings.discovery == "server" else causes
        problem = f"nothing was heard from {', '.join(unheard_nodes)}{settings.on_host}"
    elif unheard_hosts:
        missing = [node for node, host in description.placement.items() if host in unheard_hosts]
        problem = (
            f"{this_host.name} heard nothing from {', '.join(unheard_hosts)} ({', '.join(missing)})"
        )
        causes = (
            f"it was not started with --host {unheard_hosts[0]}; {hint}; a firewall blocks UDP; "
            "ROS_DOMAIN_ID or network.namespace differs between the hosts"
        )
    elif outside := [node for node in unmatched if node in description.external]:
        problem = f"{', '.join(outside)}, listed under external, did not appear"
        causes = (
            "it is not running; it does not publish and subscribe to all its topics under "
            f"{settings.namespace}; it publishes with best-effort reliability; its ROS_DOMAIN_ID "
            "or discovery settings differ"
        )
    else:
        waiting = [
            f"{report.name} waits for {', '.join(report.waiting_for)}"
            for report in (*nodes.values(), *hosts.values(), this_host)
            if report.waiting_for
        ]
        problem = "; ".join(waiting[:6]) or "the reference host gave no start"
        causes = (
            "a node listed under external is missing; a host was stopped; a firewall blocks some "
            "UDP ports; more than about 30 ROS processes share this domain on one machine"
        )
    return f"{opening}: {problem}. Likely causes: {causes}"
