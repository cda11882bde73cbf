"""Keep the runs of one machine apart by giving each its own ROS namespace."""

import hashlib
import itertools
import socket
from contextlib import ExitStack

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.deployment import DeploymentKeys

DEFAULT_NAMESPACE = "/ncs"


def claim_namespace(keys: DeploymentKeys, domain: int, host: str, claims: ExitStack) -> str:
    """Return the run's namespace, which is taken until `claims` closes or this process dies.

    A run that nobody else has to find moves on to /ncs_2, /ncs_3 … when /ncs is in use.
    """
    several_hosts = len(keys.hosts or ()) > 1

    def claim(namespace: str) -> bool:
        name = f"{domain} {namespace}"
        if not several_hosts:
            return _claim(name, claims) and _claim(f"{name} alone", claims)
        # The hosts of one run may share a machine, but not with a run on a single host.
        with ExitStack() as look:
            if not _claim(name, claims) and not _claim(f"{name} alone", look):
                return False
        return _claim(f"{name} host {host}", claims)

    wanted = keys.network.namespace or DEFAULT_NAMESPACE
    if claim(wanted):
        return wanted
    if keys.network.namespace or keys.external or several_hosts:
        raise InputError(
            f"network.namespace: another run on this machine uses {wanted} in domain {domain}; "
            "wait for it to end, or choose another namespace"
        )
    return next(filter(claim, (f"{wanted}_{number}" for number in itertools.count(2))))


def _claim(name: str, claims: ExitStack) -> bool:
    """An abstract socket is a lock that needs no file and ends with its process."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(f"\0ncs_testbed/{hashlib.sha256(name.encode()).hexdigest()}")
    except OSError:
        lock.close()
        return False
    claims.enter_context(lock)
    return True
