"""The `ncs` command under `ros2 run`, where pip may never have installed the libraries."""

import sys

from ncs_testbed.errors import RunError
from ncs_testbed.ros.doctor.software import require_libraries


def main(arguments: list[str] | None = None) -> None:
    try:
        require_libraries()
    except RunError as error:
        sys.exit(f"error: {error}")
    from ncs_testbed.cli.main import main as ncs

    ncs(arguments)
