"""Make a file's bytes on another core.

joblib's pool takes half a second to start and stop, most of what there is to gain, and
`multiprocessing` would run the caller's main script again.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

Work = Callable[[], bytes]

_SCRIPT = "import pickle, sys; sys.stdout.buffer.write(pickle.load(sys.stdin.buffer)())"


@contextmanager
def in_second_process(work: Work) -> Iterator[Work]:
    """Start `work`, and yield a function that waits for its result.

    If the process fails, the work is done here, where any error in it shows as usual.
    """
    with ExitStack() as stack:
        try:
            child = stack.enter_context(_started(work))
        except OSError:
            child = None

        def result() -> bytes:
            if child is None:
                return work()
            content, _ = child.communicate()
            return content if child.returncode == 0 else work()

        yield result


@contextmanager
def _started(work: Work) -> Iterator[subprocess.Popen[bytes]]:
    # A pipe would block this process until the other has started.
    with tempfile.TemporaryFile() as request:
        pickle.dump(work, request)
        request.seek(0)
        # -P and this path make it import the same code. -S keeps start-up hooks from printing.
        with subprocess.Popen(
            [sys.executable, "-P", "-S", "-c", _SCRIPT],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=request,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as child:
            try:
                yield child
            finally:
                child.kill()
