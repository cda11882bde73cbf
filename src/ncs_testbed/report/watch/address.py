"""Where the page is served: on this machine's loopback interface, and nowhere else."""

import errno
import socket

from ncs_testbed.errors import InputError
from ncs_testbed.report.watch.assets import page_files

LOOPBACK = "127.0.0.1"
# The same port each time lets a browser's tab serve for the next run too.
USUAL_PORT = 8642


def listen(port: int | None) -> socket.socket:
    """Without a port: the usual one, or else any that is free."""
    page_files()  # so that a missing library is named before a run starts
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"--port {port}: must be from 1 to 65535, or 0 for any free port")
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        cause = {errno.EADDRINUSE: "is in use", errno.EACCES: "is not allowed for this user"}.get(
            error.errno or 0, f"cannot be opened ({error.strerror})"
        )
        raise InputError(
            f"--port {port}: that port of {LOOPBACK} {cause}; name another, or leave --port out"
        ) from error


def url_of(listener: socket.socket) -> str:
    return f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
