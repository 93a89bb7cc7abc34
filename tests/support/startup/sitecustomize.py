"""Runs as each Python process of the tests starts, Prefect's and Dask's among them.

As in the command: collecting over a million imported objects would take a third of their time.
"""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
