"""A folder with inputs, settings and a workspace, driven through the command line."""

import contextlib
import hashlib
import io
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sector_xi import load_history, load_index
from sector_xi.store.workspace import Workspace
from sector_xi_flows.cli import main

BIN = Path(sys.executable).parent
CONFIG = """
[data]
prices = "prices.csv"
factors = "factors.csv"
sectors = "sectors.csv"
calendar = "none"
[volatility]
engine = "batch"
[report]
bootstrap = 50
"""


class Result(NamedTuple):
    code: int
    out: str
    err: str


def cli(*arguments):
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="", write_through=True)
    err, code = io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    return Result(code, out.buffer.getvalue().decode(), err.getvalue())


def process(*arguments, program="sector-xi", **options):
    command = [BIN / program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=500, **options)
    return Result(done.returncode, done.stdout, done.stderr)


def checksums(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): hashlib.sha256(path.read_bytes()).digest() for path in files}


def assert_same_index(found, expected, tolerance=1e-9):
    found, expected = found.reset_index(drop=True), expected.reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=0)


class Project:
    def __init__(self, folder, market):
        self.folder, self.market, self.config = folder, market, folder / "sector-xi.toml"
        self.latest = folder / "reports/latest"
        folder.mkdir(parents=True)
        self.config.write_text(CONFIG)
        self.write(prices=market.prices, factors=market.factors, sectors=market.sectors)

    def write(self, **tables):
        for name, table in tables.items():
            table.to_csv(self.folder / f"{name}.csv")

    def arguments(self, *more):
        return ["run", "--direct", "-c", self.config, "-w", self.folder, *more]

    def attempt(self, *more):
        return cli(*self.arguments(*more))

    def run(self, *more):
        result = self.attempt("--debug", *more)
        assert result.code == 0, result.err
        return result

    @property
    def index(self):
        return load_index(self.folder)

    @property
    def workspace(self):
        return Workspace(self.folder)

    @property
    def release(self):
        return self.workspace.release()

    @property
    def history(self):
        return load_history(self.folder)

    def contributions_on(self, day):
        """As they were published, under that day's tickers."""
        return self.release.table("contributions", day, day)

    def findings(self, kind):
        table = self.release.table("findings")
        return table[table["kind"] == kind]
