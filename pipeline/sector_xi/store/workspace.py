"""A workspace's folders, its lock, and the record of its last run."""

import datetime as dt
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

import pandas as pd
from filelock import FileLock, Timeout
from pydantic import BaseModel

from sector_xi import atomic
from sector_xi.errors import InputError, StoreError, name_some
from sector_xi.index.columns import INDEX_COLUMNS
from sector_xi.store.manifest import FORMAT_VERSION
from sector_xi.store.release import Release, read_versioned


class RunRecord(BaseModel):
    state: Literal["running", "succeeded", "failed"]
    started: dt.datetime
    error: str = ""


class Workspace:
    def __init__(self, root: Path | str) -> None:
        self.root = Path(root).expanduser().absolute()
        self.data, self.reports = self.root / "data", self.root / "reports"
        self.releases, self.cache = self.data / "releases", self.data / "cache"
        self._marker, self._record = self.data / "store.json", self.data / "last_run.json"

    def release_numbers(self) -> list[int]:
        return sorted(int(path.name) for path in self.releases.glob("*") if path.name.isdecimal())

    def next_release_number(self) -> int:
        return max(self.release_numbers(), default=0) + 1

    def mark_format(self) -> None:
        atomic.write_bytes(self._marker, json.dumps({"format_version": FORMAT_VERSION}).encode())

    def release_path(self, number: int) -> Path:
        return self.releases / f"{number:06d}"

    def current(self) -> Release | None:
        """The release with the highest number. Refuses a store of a newer format."""
        if self._marker.exists():
            read_versioned(self._marker)
        numbers = self.release_numbers()
        return Release(self.release_path(numbers[-1])) if numbers else None

    def release(self, number: int | None = None) -> Release:
        current = self.current()
        if current is None:
            raise InputError(
                f"{self.root} holds no index yet. Run `sector-xi run`, or name another "
                "workspace with -w."
            )
        if number is not None and number not in self.release_numbers():
            kept = name_some(reversed(self.release_numbers()))
            raise InputError(f"There is no release {number}; the store has {kept}.")
        return current if number is None else Release(self.release_path(number))

    @contextmanager
    def locked(self, wait: float) -> Iterator[None]:
        """One writer at a time. The system frees the lock when a process dies."""
        self.current()
        with self._writing():
            self.data.mkdir(parents=True, exist_ok=True)
            if wait and self.is_locked():
                print(f"Another run is using {self.root}; waiting for it.", file=sys.stderr)
            lock = FileLock(self.data / ".lock")
            try:
                lock.acquire(timeout=wait)
            except Timeout:
                raise StoreError(
                    f"Another run is using {self.root}. Try again when it has finished."
                ) from None
            try:
                if not self._marker.exists():
                    self.mark_format()
                yield
            finally:
                lock.release()

    def is_locked(self) -> bool:
        if not (self.data / ".lock").exists():
            return False
        try:
            with FileLock(self.data / ".lock", timeout=0):
                return False
        except Timeout:
            return True

    @contextmanager
    def recorded_run(self) -> Iterator[None]:
        """Note how a run ends. A record left at `running` is that of a killed run."""
        started = dt.datetime.now(dt.UTC)
        self._write_record(RunRecord(state="running", started=started))
        try:
            yield
        except BaseException as error:
            reason = str(error) or type(error).__name__
            with suppress(OSError):
                self._write_record(RunRecord(state="failed", started=started, error=reason))
            raise
        self._write_record(RunRecord(state="succeeded", started=started))

    def last_run(self) -> RunRecord | None:
        try:
            return RunRecord.model_validate_json(self._record.read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def _write_record(self, record: RunRecord) -> None:
        atomic.write_bytes(self._record, record.model_dump_json(indent=2).encode())

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"Cannot write to {error.filename or self.root}: {error.strerror or error}. "
                "What was already published is whole. Mend the cause and run again."
            ) from error


def load_index(workspace: Path | str = ".", release: int | None = None) -> pd.DataFrame:
    """The published index, as in `index.csv`, from the current release or an earlier one."""
    return Workspace(workspace).release(release).index[INDEX_COLUMNS]
