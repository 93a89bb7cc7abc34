"""Run a module as a script, then print the process's peak memory in GB (Linux)."""

import atexit
import re
import runpy
import sys
from pathlib import Path


def print_peak() -> None:
    # Unlike getrusage, this does not inherit the parent's peak.
    kilobytes = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    print(f"\n{int(kilobytes) * 1024 / 1e9}")


if __name__ == "__main__":
    atexit.register(print_peak)
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__")
