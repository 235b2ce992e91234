"""The cost of a whole Python process. Linux only."""

import os
import subprocess
import sys
import time


def measure(arguments, status=0):
    """The seconds and peak MB under caps of 8 GB and five minutes."""
    caps = ["timeout", "300", "prlimit", f"--data={8 * 2**30}"]
    started = time.perf_counter()
    child = subprocess.Popen(
        [*caps, sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, code, usage = os.wait4(child.pid, 0)
    assert os.waitstatus_to_exitcode(code) == status, arguments
    return time.perf_counter() - started, usage.ru_maxrss / 1024
