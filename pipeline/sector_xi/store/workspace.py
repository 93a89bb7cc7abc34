"""A workspace's folders, its lock, and the small files beside the releases."""

import datetime as dt
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Generic, Literal, TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel

from sector_xi import atomic
from sector_xi.errors import InputError, StoreError, name_some
from sector_xi.store.migration import open_release
from sector_xi.store.release import FORMAT_VERSION, DamageError, Release, refuse_newer_format

M = TypeVar("M", bound=BaseModel)

_NOT_RECORDED = "It could not write to the workspace, whose disk was full or read-only."


class SideFile(Generic[M]):
    """A small JSON file, which may be missing or damaged without failing a run."""

    def __init__(self, path: Path, model: type[M]) -> None:
        self.path = path
        self._model = model

    def read(self) -> M | None:
        """None where the file is missing or damaged."""
        try:
            return self._model.model_validate_json(self.path.read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, content: M) -> None:
        atomic.write_bytes(self.path, content.model_dump_json(indent=2).encode())

    def is_damaged(self) -> bool:
        return self.path.exists() and self.read() is None


class FormatMarker(BaseModel):
    """`store.json`. Each manifest has the version too, so nothing is lost with this file."""

    format_version: int


class RunRecord(BaseModel):
    """`last_run.json`. A record left at `running` with the lock free is that of a killed run."""

    state: Literal["running", "succeeded", "failed"]
    started: dt.datetime
    error: str = ""


class ServeRecord(BaseModel):
    """`serve.json`, which `serve` keeps up to date, and removes when it is told to stop."""

    api_url: str
    next_run: dt.datetime | None = None
    problem: str = ""


class Alert(BaseModel):
    """A sector's level, or the loss of `portfolio NAME`, that passed a limit."""

    date: dt.date
    sector: str
    column: Literal["level", "level_robust", "level_smooth", "loss"]
    level: float
    limit: float
    weights: str = ""
    """For a portfolio, a checksum of what it held."""


class Message(BaseModel):
    channel: str
    subject: str
    body: str


class Announced(BaseModel):
    """`notified.json`."""

    until: dt.date
    """Days before this one have been looked at."""
    events: list[str] = []
    """Announced incidents that still last."""
    alerts: list[Alert] = []
    """Announced alerts that a later release may yet withdraw."""
    unsent: list[Message] = []
    digests: dict[str, dt.date] = {}
    """By channel, the last day whose digest it got."""


class ExportState(BaseModel):
    """Neither field is set while an export is under way."""

    release: int | None = None
    problem: str = ""


class Exported(BaseModel):
    """`exported.json`."""

    workspace_id: str
    """With its place, this tells a destination whose it is."""
    names_itself: bool = False
    """False for a workspace that exported before folders named their owner."""
    targets: dict[str, ExportState] = {}
    """By the export's setting."""


class Workspace:
    """A folder that holds the store, `data/`, and the reports."""

    def __init__(self, root: Path | str) -> None:
        self.root = Path(root).expanduser().absolute()
        self.data = self.root / "data"
        self.reports = self.root / "reports"
        self.releases = self.data / "releases"
        self.cache = self.data / "cache"
        self.serve_lock = self.data / ".serve.lock"
        self.marker = SideFile(self.data / "store.json", FormatMarker)
        self.run_record = SideFile(self.data / "last_run.json", RunRecord)
        self.serve_record = SideFile(self.data / "serve.json", ServeRecord)
        self.announced = SideFile(self.data / "notified.json", Announced)
        self.exported = SideFile(self.data / "exported.json", Exported)

    def damaged_side_files(self) -> list[Path]:
        files = (file for file in vars(self).values() if isinstance(file, SideFile))
        return [file.path for file in files if file.is_damaged()]

    def release_numbers(self) -> list[int]:
        return sorted(int(path.name) for path in self.releases.glob("*") if path.name.isdecimal())

    def next_release_number(self) -> int:
        return max(self.release_numbers(), default=0) + 1

    def require_known_format(self) -> None:
        if marker := self.marker.read():
            refuse_newer_format(self.marker.path, marker.format_version)

    def release_path(self, number: int) -> Path:
        return self.releases / f"{number:06d}"

    def current(self) -> Release | None:
        """The release with the highest number. Refuses a store of a newer format."""
        self.require_known_format()
        return self.release() if self.release_numbers() else None

    def release(self, number: int | None = None) -> Release:
        """By default the current one. Raises `InputError` if there is no such release."""
        self.require_known_format()
        numbers = self.release_numbers()
        if not numbers:
            raise InputError(
                f"{self.root} holds no index yet. Run `sector-xi run`, or name another "
                "workspace with -w."
            )
        if number is not None and number not in numbers:
            kept = name_some(reversed(numbers))
            raise InputError(f"There is no release {number}; the store has {kept}.")
        return open_release(self.release_path(numbers[-1] if number is None else number))

    @contextmanager
    def locked(self, wait: float) -> Iterator[None]:
        """One writer at a time. The system frees the lock when a process dies."""
        with suppress(DamageError):
            # Nothing is written to a store of a newer format.
            self.current()
        try:
            self.data.mkdir(parents=True, exist_ok=True)
            if wait and self.is_locked():
                print(f"Another run is using {self.root}; waiting for it.", file=sys.stderr)
            with FileLock(self.data / ".lock", timeout=wait):
                if self.marker.read() is None:
                    self.marker.write(FormatMarker(format_version=FORMAT_VERSION))
                yield
        except Timeout:
            raise StoreError(
                f"Another run is using {self.root}. Try again when it has finished."
            ) from None
        except OSError as error:
            raise StoreError(
                f"Cannot write to {error.filename or self.root}: {error.strerror or error}. "
                "What was already published is whole. Mend the cause and run again."
            ) from error

    def is_locked(self) -> bool:
        return _is_held(self.data / ".lock")

    def is_served(self) -> bool:
        return _is_held(self.serve_lock)

    @contextmanager
    def recorded_run(self) -> Iterator[None]:
        """Note how a run ends. The caller holds the lock."""
        started = dt.datetime.now(dt.UTC)
        self.run_record.write(RunRecord(state="running", started=started))
        for flag in self._failure_flags():
            with suppress(OSError):
                flag.unlink()
        try:
            yield
        except BaseException as error:
            self.record_failure(started, str(error) or type(error).__name__)
            raise
        self.run_record.write(RunRecord(state="succeeded", started=started))

    def takes_a_run_record(self) -> bool:
        """Whether a run that failed outside the lock may say so here."""
        try:
            with suppress(DamageError):
                self.current()
        except StoreError:
            return False
        return self.marker.path.exists() and not self.is_locked()

    def record_failure(self, started: dt.datetime, reason: str) -> None:
        """Leave a trace of a failed run, even where the workspace takes no more bytes."""
        try:
            self.run_record.write(RunRecord(state="failed", started=started, error=reason))
        except OSError:
            for flag in self._failure_flags():
                with suppress(OSError):
                    flag.unlink(missing_ok=True)
                    flag.touch(exist_ok=False)
                    return

    def last_run(self) -> RunRecord | None:
        """As recorded, unless a later run failed and could leave only a flag."""
        record = self.run_record.read()
        for flag in self._failure_flags():
            with suppress(OSError):
                flagged = dt.datetime.fromtimestamp(flag.stat().st_mtime, dt.UTC)
                if record is None or flagged > record.started or record.state == "running":
                    return RunRecord(state="failed", started=flagged, error=_NOT_RECORDED)
        return record

    def _failure_flags(self) -> Iterator[Path]:
        """An empty file fits on a full disk. For a read-only one it has to be elsewhere."""
        yield self.data / ".run-failed"
        name = hashlib.sha256(os.fsencode(self.root.resolve())).hexdigest()[:16]
        with suppress(FileNotFoundError):
            yield Path(tempfile.gettempdir(), f"sector-xi-{name}.run-failed")


def _is_held(lock: Path) -> bool:
    """Works for a monitor that may only read the workspace."""
    if not lock.exists():
        return False
    if sys.platform == "win32":
        try:
            with FileLock(lock, timeout=0):
                return False
        except (Timeout, PermissionError):
            return True
    import fcntl

    try:
        with lock.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
