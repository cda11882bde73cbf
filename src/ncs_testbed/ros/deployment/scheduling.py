"""Ask Linux to run a node as soon as it wakes. It needs no privilege, and takes no larger share."""

import ctypes
import os
import platform
import struct

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SLICE_NS = 300_000
# struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
_ATTRIBUTES = struct.Struct("IIQiIQQQ")


def ask_for_short_slices() -> None:
    """From Linux 6.12, a thread that wakes goes before those with longer time slices.

    Threads that start later inherit this. Older kernels ignore it, and a refusal does no harm.
    """
    number = _SCHED_SETATTR.get(platform.machine())
    is_64_bit = struct.calcsize("P") == 8
    if number and is_64_bit and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = _ATTRIBUTES.pack(_ATTRIBUTES.size, os.SCHED_OTHER, 0, nice, 0, _SLICE_NS, 0, 0)
        ctypes.CDLL(None).syscall(number, 0, attributes, 0)
