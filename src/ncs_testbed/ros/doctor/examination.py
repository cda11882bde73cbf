"""The checks that depend on an experiment, in order."""

import secrets
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from ncs_testbed import __version__
from ncs_testbed.errors import RunError
from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.experiment.node_names import RECORDER
from ncs_testbed.experiment.system import System
from ncs_testbed.ros.deployment.discovery import discovery_environment
from ncs_testbed.ros.deployment.memory_file import memory_file
from ncs_testbed.ros.deployment.namespace import DEFAULT_NAMESPACE
from ncs_testbed.ros.deployment.plan import choose_host, deployment_keys, describe
from ncs_testbed.ros.doctor import machine
from ncs_testbed.ros.doctor.finding import Diagnostic
from ncs_testbed.ros.doctor.peers import judge_loopback, judge_peers
from ncs_testbed.ros.doctor.software import check_ros
from ncs_testbed.ros.doctor.survey import Assignment, Card, ProbeResult
from ncs_testbed.ros.nodes.logic.fingerprint import fingerprint

_LOOPBACK_PATIENCE = 15.0
# Beyond its patience, for a probe to start, measure and stop.
_PROBE_ALLOWANCE = 30.0
# Fitted to compressed bags of the platoon: a signal message, and a node's reports in a second.
_BYTES_A_SIGNAL, _REPORT_BYTES_A_SECOND = 80, 600


class Examination:
    """Mistakes in the input are raised on construction, before any check."""

    def __init__(self, setup: System, host: str | None) -> None:
        self._keys = keys = deployment_keys(setup)
        self._description = describe(setup, keys)
        self._host = host
        if host is not None:
            choose_host(self._description, host, named=bool(keys.hosts))
        alone = keys.network.model_copy(update={"discovery": "localhost"})
        self._local_environment = discovery_environment(DeploymentKeys(network=alone))
        self._environment = discovery_environment(keys) if host else {}

    def findings(self, say: Callable[[str], None]) -> Iterator[Diagnostic]:
        description, host = self._description, self._host
        yield (ros := check_ros())
        works = ros.status != "problem"
        if works:
            yield (loopback := self._loopback())
            works = loopback.status != "problem"
        yield machine.judge_timers(machine.sleep_lateness(), description.setup.period)
        here = [node for node, place in description.placement.items() if host in (None, place)]
        if sys.platform == "linux":
            yield machine.judge_shared_memory(machine.free_bytes(Path("/dev/shm")), len(here) + 1)
        yield machine.judge_disk(machine.free_bytes(Path()), self._bag_bytes() * (RECORDER in here))
        if len(description.hosts) < 2:
            return
        if host is None or not works:
            advice = "Solve the problems above first."
            if works:
                advice = (
                    f"Run this on {', '.join(description.hosts)} at once, each with its --host."
                )
            yield Diagnostic("hosts", "warning", "the other hosts were not checked", advice)
            return
        if address := (self._keys.hosts or {})[host].address:
            yield _check_address(host, address)
        yield from self._peers(host, say)

    def _bag_bytes(self) -> int:
        description, setup = self._description, self._description.setup
        reports = _REPORT_BYTES_A_SECOND * (len(description.placement) + 2 * len(description.hosts))
        signals = _BYTES_A_SIGNAL * len(description.layout.topics)
        return round(setup.cycles * (signals + reports * setup.period))

    def _loopback(self) -> Diagnostic:
        namespace = f"/ncs_doctor_{secrets.token_hex(4)}"
        pair = [
            Assignment(
                card=_card(name, {}), peers=[peer], namespace=namespace, patience=_LOOPBACK_PATIENCE
            )
            for name, peer in (("first", "second"), ("second", "first"))
        ]
        try:
            outcome = _run_probes(pair, self._local_environment)[0]
        except RunError as error:
            advice = (
                "Check that RMW_IMPLEMENTATION names an installed middleware, and that this Python "
                "is the one that ROS was built for."
            )
            return Diagnostic("loopback", "problem", str(error), advice)
        return judge_loopback(outcome, self._description.setup.period)

    def _peers(self, host: str, say: Callable[[str], None]) -> Iterator[Diagnostic]:
        keys, description = self._keys, self._description
        assignment = Assignment(
            card=_card(host, fingerprint(description.setup)),
            peers=[name for name in description.hosts if name != host],
            namespace=keys.network.namespace or DEFAULT_NAMESPACE,
            patience=keys.start_timeout,
        )
        say(f"Waiting up to {keys.start_timeout:g} s for {', '.join(assignment.peers)}.")
        try:
            (outcome,) = _run_probes([assignment], self._environment)
        except RunError as error:
            yield Diagnostic("hosts", "problem", str(error), "Check the keys under `network`.")
        else:
            yield from judge_peers(outcome, assignment.card, description, keys)


def _card(host: str, keys: dict[str, str]) -> Card:
    return Card(host=host, token=secrets.token_hex(4), version=__version__, keys=keys)


def _check_address(host: str, address: str) -> Diagnostic:
    """Only an address of this machine can be bound. Nothing is sent."""
    with suppress(OSError, UnicodeError), socket.socket(type=socket.SOCK_DGRAM) as trial:
        trial.bind((address, 0))
        return Diagnostic("address", "ok", f"{address} is this machine")
    advice = f"Correct hosts.{host}.address, or --host. `ip address` lists this machine's."
    return Diagnostic("address", "warning", f"{address} is not an address of this machine", advice)


def _run_probes(
    assignments: Sequence[Assignment], environment: Mapping[str, str]
) -> list[ProbeResult]:
    """Raise RunError if a probe gives no outcome. None outlives this call."""
    command = (sys.executable, "-m", "ncs_testbed.ros.doctor.probe")
    with ExitStack() as cleanup:
        probes = []
        for assignment in assignments:
            # In memory, since the disk may be full.
            task = cleanup.enter_context(memory_file())
            task.write(assignment.model_dump_json().encode())
            task.seek(0)
            pipe = subprocess.PIPE
            probe = subprocess.Popen(command, env=environment, stdin=task, stdout=pipe, stderr=pipe)
            probes.append(cleanup.enter_context(probe))
            cleanup.callback(_stop, probe)
        limit = 2 * max(each.patience for each in assignments) + _PROBE_ALLOWANCE
        return [_outcome(probe, limit) for probe in probes]


def _outcome(probe: "subprocess.Popen[bytes]", limit: float) -> ProbeResult:
    try:
        output, log = probe.communicate(timeout=limit)
    except subprocess.TimeoutExpired:
        raise RunError(f"a ROS process hung for {limit:g} s") from None
    try:
        return ProbeResult.model_validate_json(output)
    except ValueError:
        lines = [line.strip() for line in log.decode(errors="replace").splitlines()]
        telling = [line for line in lines if "error" in line.lower()] or ["no message"]
        cause = f"a ROS process ended with status {probe.returncode}: {telling[-1][:300]}"
        raise RunError(cause) from None


def _stop(probe: "subprocess.Popen[bytes]") -> None:
    """Ask first, since a killed process leaves files in /dev/shm."""
    probe.terminate()
    try:
        probe.wait(2)
    except subprocess.TimeoutExpired:
        probe.kill()
