"""A file without a name, which needs no room on a disk and vanishes with its last user."""

import os
import tempfile
from contextlib import suppress
from typing import IO


def memory_file() -> IO[bytes]:
    """Open for reading and writing. Other processes open it as /proc/PID/fd/N."""
    # Pythons that were built for old systems, such as conda-forge's, lack memfd_create.
    with suppress(AttributeError, OSError):
        return os.fdopen(os.memfd_create("ncs_testbed"), "w+b")
    with suppress(OSError):
        return tempfile.TemporaryFile(dir="/dev/shm")
    return tempfile.TemporaryFile()
