"""Run a module for as long as `serve` lives: `python -m sector_xi_flows.tether MODULE ...`.

After `kill -9` or a closed terminal, an orphaned server would hold the port against the next
start. Only Linux can signal a parent's death, so each child watches for it.
"""

import os
import runpy
import signal
import sys
import time
from threading import Thread

import psutil

SUPERVISOR_VARIABLE = "SECTOR_XI_SUPERVISOR"
"""Holds the id of `serve`. On Windows the parent is not that, but the environment's launcher."""
_LOOK_EVERY_SECONDS = 0.2


def supervisor() -> psutil.Process | None:
    """The process of `serve`, or None if it has gone."""
    try:
        return psutil.Process(int(os.environ.get(SUPERVISOR_VARIABLE, os.getppid())))
    except psutil.NoSuchProcess:
        return None


def is_alive(process: psutil.Process | None) -> bool:
    """False too for a process that has ended and has yet to be collected."""
    try:
        return bool(process and process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _end_after(process: psutil.Process | None) -> None:
    while is_alive(process):
        time.sleep(_LOOK_EVERY_SECONDS)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    Thread(target=_end_after, args=(supervisor(),), daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
