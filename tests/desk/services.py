"""A real PostgreSQL, an S3 server and a mail server, each on loopback."""

import email
import email.policy
import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import httpx
import pandas as pd
import sqlalchemy as sa

from tests.support.servers import free_port

PASSWORD = "Tr0ub4dor-hush"


def postgres_programs():
    """Debian keeps them off the path."""
    found = shutil.which("pg_ctl") or max(
        Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=""
    )
    return Path(found).parent if found else None


class Postgres:
    def __init__(self):
        self.port = free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="sector-xi-postgres-"))
        self._numbers = itertools.count()

    def __enter__(self):
        (self._folder / "password").write_text(PASSWORD)
        if _is_root():
            for path in (self._folder, self._folder / "password"):
                shutil.chown(path, "postgres")
        login = ["-U", "desk", "--pwfile", "password", "-A", "password"]
        self._call("initdb", *login, "--no-sync", "-E", "UTF8", "--locale", "C")
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -c unix_socket_directories= -c fsync=off"
        self._call("pg_ctl", "-w", "-l", "log", "-o", options, "start")

    def stop(self):
        self._call("pg_ctl", "-w", "-m", "fast", "stop")

    def new_database(self):
        name = f"desk{next(self._numbers)}"
        with self._database("postgres").engine.connect() as connection:
            connection.execution_options(isolation_level="AUTOCOMMIT")
            connection.exec_driver_sql(f"CREATE DATABASE {name}")
        return self._database(name)

    def _database(self, name):
        return Database(f"postgresql+psycopg://desk:{PASSWORD}@127.0.0.1:{self.port}/{name}")

    def _call(self, program, *arguments):
        # PostgreSQL refuses to run as root.
        subprocess.run(
            [postgres_programs() / program, "-D", "data", *arguments],
            cwd=self._folder,
            user="postgres" if _is_root() else None,
            stdout=subprocess.DEVNULL,
            check=True,
            timeout=120,
        )


def _is_root():
    return hasattr(os, "geteuid") and os.geteuid() == 0


class Database:
    def __init__(self, url):
        self.url = url
        self.engine = sa.create_engine(url, poolclass=sa.NullPool)

    def execute(self, *statements):
        with self.engine.begin() as connection:
            for statement in statements:
                connection.exec_driver_sql(statement)

    def read(self, table):
        with self.engine.connect() as connection:
            return pd.read_sql_query(sa.text(f"SELECT * FROM {table}"), connection)

    def write(self, name, table, schema=None):
        dates = {column: table[column].dt.date for column in table.select_dtypes("datetime")}
        table.assign(**dates).to_sql(
            name, self.engine, schema=schema, index=False, if_exists="replace"
        )

    def write_prices(self, prices):
        """The table of examples/queries/prices.sql."""
        rows = prices.rename_axis(index="trade_date", columns="symbol").stack().dropna()
        self.write("daily_prices", rows.rename("adj_close").reset_index())


class Mailbox:
    """The handler of a mail server that wants a login."""

    def __init__(self):
        self.port = free_port()
        self.mails = []
        self.largest = None

    def address(self, password=PASSWORD):
        server = f"desk:{password}@127.0.0.1:{self.port}"
        return f"mailto://{server}?from=index@desk.test&to=risk@desk.test"

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address.startswith("gone@"):
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if self.largest and len(envelope.content) > self.largest:
            return "552 Message too large"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @contextmanager
    def served(self):
        from aiosmtpd.controller import Controller
        from aiosmtpd.smtp import AuthResult

        def check(server, session, envelope, mechanism, login):
            return AuthResult(success=login.password.decode() == PASSWORD, handled=False)

        controller = Controller(
            self,
            "127.0.0.1",
            self.port,
            ready_timeout=60,
            server_hostname="desk.test",
            authenticator=check,
            auth_require_tls=False,
        )
        controller.start()
        try:
            yield self
        finally:
            controller.stop()


@contextmanager
def silent_port():
    """It takes connections, and never says a word."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@contextmanager
def _serving(answer):
    """`answer` takes a request's method, path, headers and body, and gives the last three back."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def respond(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, headers, body = answer(self.command, self.path, self.headers, sent)
            self.send_response_only(status)
            for header in ({"content-length": len(body)} | headers).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

        do_GET = do_HEAD = do_PUT = do_DELETE = respond  # noqa: N815

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def in_front_of(s3_endpoint, status_for):
    """S3, with the status that `status_for` gives for a method, a path and the true status."""
    codes = {403: "AccessDenied", 500: "InternalError", 503: "ServiceUnavailable"}

    def answer(method, path, headers, body):
        passed_on = {name: value for name, value in headers.items() if name != "Expect"}
        reply = httpx.request(method, s3_endpoint + path, headers=passed_on, content=body)
        status = status_for(method, path, reply.status_code)
        if status == reply.status_code:
            return status, dict(reply.headers), reply.content
        return status, {}, f"<Error><Code>{codes[status]}</Code></Error>".encode()

    return _serving(answer)


@contextmanager
def azure_blobs():
    """An empty container that takes uploads. Gives its login, and each blob's content type."""
    content_types = {}

    def answer(method, path, headers, body):
        if method != "PUT":
            return 404, {"x-ms-error-code": "BlobNotFound"}, b""
        content_types[unquote(urlsplit(path).path)] = headers["x-ms-blob-content-type"]
        return 201, {}, b""

    with _serving(answer) as url:
        yield f"AccountName=desk;AccountKey=bWFkZS11cA==;BlobEndpoint={url}/desk", content_types
