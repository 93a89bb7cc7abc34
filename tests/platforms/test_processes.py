"""The children of `serve`, and its port, without help from Linux."""

import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from sector_xi_flows import supervisor, tether
from tests.support.servers import free_port, wait_for

PARENT = """
import contextlib, signal, sys, time
from sector_xi_flows import supervisor

signal.signal(signal.SIGHUP, signal.SIG_DFL)
server = ["http.server", "--bind", "127.0.0.1", sys.argv[1]]
print(supervisor._start(contextlib.ExitStack(), server, {}, quiet=True).pid, flush=True)
time.sleep(300)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals.")
@pytest.mark.parametrize("end", ["SIGHUP", "SIGKILL"], ids=["closed terminal", "kill -9"])
def test_a_server_does_not_outlive_serve(end):
    port = free_port()

    def answers():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    command = [sys.executable, "-c", PARENT, str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        try:
            wait_for(answers, "the server", every=0.05)
            assert not supervisor._is_free(port)
            parent.send_signal(getattr(signal, end))
            wait_for(lambda: not tether.is_alive(child), "its end", seconds=60, every=0.05)
            assert supervisor._is_free(port)
        finally:
            parent.kill()
            if tether.is_alive(child):
                child.kill()


def test_a_port_in_use_is_seen_where_reuse_would_take_it(monkeypatch):
    class WindowsSocket(socket.socket):
        def bind(self, address):
            if not self.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR):
                super().bind(address)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(supervisor, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(socket, "socket", WindowsSocket)
        assert not supervisor._is_free(taken.getsockname()[1])
        assert supervisor._is_free(0)
