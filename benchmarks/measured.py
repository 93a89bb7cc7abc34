"""Run a module as a script, then print its CPU seconds and its peak memory in GB (Linux)."""

import atexit
import os
import re
import runpy
import sys
from pathlib import Path


def print_usage() -> None:
    # Unlike getrusage, this does not inherit the parent's peak.
    kilobytes = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    print(f"\n{sum(os.times()[:4])} {int(kilobytes) * 1024 / 1e9}")


if __name__ == "__main__":
    atexit.register(print_usage)
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")
