"""Servers on loopback."""

import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import pytest


class Reply(NamedTuple):
    body: bytes = b""
    status: int = 200
    headers: tuple = ()


class Received(NamedTuple):
    path: str
    query: dict
    headers: dict
    body: bytes


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=240, every=1.0):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if found := condition():
            return found
        time.sleep(every)
    pytest.fail(f"Gave up waiting for {what}.")


class MockServer:
    """Answers with `self.answer(request)`, and records every request.

    With `tls`, a server's context, it speaks HTTPS. With `inspecting` too, it is a proxy that
    answers tunnelled requests itself, under that certificate.
    """

    def __init__(self, tls=None, inspecting=False):
        self.requests, self.answer = [], lambda request: Reply()
        mock = self

        class Handler(BaseHTTPRequestHandler):
            def respond(self):
                parts = urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Received(
                    parts.path, dict(parse_qsl(parts.query)), dict(self.headers), body
                )
                mock.requests.append(request)
                reply = mock.answer(request)
                self.send_response(reply.status)
                for header in {"Content-Length": len(reply.body), **dict(reply.headers)}.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(b"" if self.command == "HEAD" else reply.body)

            def do_CONNECT(self):
                self.send_response(200)
                self.end_headers()
                with tls.wrap_socket(self.connection, server_side=True) as tunnel:
                    Handler(tunnel, self.client_address, self.server)

            do_GET = do_HEAD = do_POST = respond  # noqa: N815

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        if tls and not inspecting:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
            self.url = self.url.replace("http", "https")

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
