"""Make a file's bytes on another core.

joblib's pool takes half a second to start and stop, most of what there is to gain, and
`multiprocessing` would run the caller's main script again.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SCRIPT = "import pickle, sys; sys.stdout.buffer.write(pickle.load(sys.stdin.buffer)())"


@contextmanager
def in_second_process(work: Callable[[], bytes]) -> Iterator[Callable[[], bytes]]:
    """Start `work`, and yield a function that waits for its result.

    If the process fails, the work is done here, where any error in it shows as usual.
    """
    with tempfile.TemporaryFile() as request:
        pickle.dump(work, request)
        request.seek(0)
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _SCRIPT],
            stdin=request,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as child:

            def result() -> bytes:
                content, _ = child.communicate()
                return content if child.returncode == 0 else work()

            yield result
