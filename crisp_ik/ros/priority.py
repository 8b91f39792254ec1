"""Real-time scheduling for a node that sits inside a control loop."""

import os
from contextlib import suppress
from pathlib import Path

_THREADS = Path("/proc/self/task")


def take_real_time_priority(priority: int) -> bool:
    """Give it to every thread of this process. Linux allows that to users with an rtprio limit.

    One thread would not do: it would wait for DDS's threads, and for whichever holds the GIL.
    Returns whether it was allowed.
    """
    if not _THREADS.is_dir():
        return False
    try:
        for thread in _THREADS.iterdir():
            with suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, os.sched_param(priority))
    except OSError:
        return False
    return True
