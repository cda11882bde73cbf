"""Start a plan's processes as forks of this one, which saves each its import of NumPy and SciPy.

ROS is loaded only after the fork, since DDS's threads and identity must not be copied.
"""

import multiprocessing
import os
import sys
from collections.abc import Mapping
from multiprocessing.process import BaseProcess

from setproctitle import setproctitle

from ncs_testbed.ros.deployment import process
from ncs_testbed.ros.deployment.plan import Process


def fork(planned: Process, environment: Mapping[str, str]) -> BaseProcess:
    child = multiprocessing.get_context("fork").Process(target=_become, args=(planned, environment))
    child.start()
    return child


def _become(planned: Process, environment: Mapping[str, str]) -> None:
    # In sessions of their own, the children get signals from the supervisor only, in order.
    os.setsid()
    setproctitle(" ".join([process.__name__, *planned.nodes]))
    os.environ.clear()
    os.environ.update(environment)
    # DDS logs to standard output, which is kept for results.
    os.dup2(2, 1)
    sys.stdout = sys.stderr = sys.__stderr__
    sys.exit(process.main(planned.briefing, list(planned.nodes)))
