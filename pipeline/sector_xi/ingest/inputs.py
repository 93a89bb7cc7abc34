"""From an input's name, be it a path, a query or an address, to a local file or folder."""

import hashlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sector_xi.config.secrets import MASK, is_address, masked, without_credentials
from sector_xi.config.settings import Settings
from sector_xi.ingest.files.source import Source


@contextmanager
def open_input(
    name: Path | str, role: str, settings: Settings, since: pd.Timestamp | None = None
) -> Iterator[Source]:
    """Give an input as a local `Source`. A copy lasts until the block ends.

    Parameters
    ----------
    name : str or path
        A file or folder, a `.sql` query, or an address. `Path` would spoil an address.
    role : str
        Its table under `read` in the settings.
    settings : Settings
        For that table, the database and the time limits.
    since : Timestamp, optional
        The value of a query's `:since`. By default one that gives all rows.

    Yields
    ------
    Source
        Its `name` holds no secret, and `path.name` is the input's own.

    Raises
    ------
    InputError
        If a query or an address is wrong, or its driver is missing.
    SourceError
        If the service is down, slow or refuses the login.
    """
    options = getattr(settings.read, role)
    source = Source(Path(name).expanduser(), role, options)
    if not is_address(str(name)) and not _is_query(source.path):
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="sector-xi-", ignore_cleanup_errors=True) as folder:
        if is_address(str(name)):
            from sector_xi.ingest.remote.addresses import fetch

            # A benchmark needs a name apart from the portfolios'.
            is_holdings = role in ("portfolios", "benchmark")
            shown = input_name(str(name), settings.data.names("portfolios") if is_holdings else [])
            copy = Path(folder, re.sub(r'[<>:"|*\\]', "_", Path(shown).name).strip(".") or "input")
            source = replace(source, path=copy, label=shown)
            fetch(str(name).strip(), source, settings.download)
        if _is_query(source.path):
            from sector_xi.ingest.remote.queries import run_query

            copy = Path(folder, "rows", source.path.name)
            copy.parent.mkdir()
            source = run_query(source, settings.database, since, copy)
        yield source


def input_name(name: str, listed: Sequence[str]) -> str:
    """What an input is called in messages and manifests: a path, or an address without secrets.

    Where `listed` addresses differ only in what is hidden, as `holdings.csv?fund=A` and `?fund=B`
    do, each gets a digest: `holdings (1f0c9a4e).csv`. It does not depend on the list's order, nor
    on a password or token, unless nothing else tells the addresses apart.
    """
    if not is_address(name):
        return name
    shown = _shown(name)
    namesakes = {other for other in listed if other != name and _shown(other) == shown}
    if not namesakes:
        return shown
    identity = without_credentials(name)
    identity = name if identity in map(without_credentials, namesakes) else identity
    folder, slash, file = shown.rpartition("/")
    stem, dot, suffixes = file.partition(".")
    digest = hashlib.sha256(identity.encode()).hexdigest()[:8]
    return f"{folder}{slash}{stem} ({digest}){dot}{suffixes}"


def checksum(source: Source) -> str:
    """SHA-256 of a file; of a folder, that of its files' names and checksums.

    Of a query it is that of the SQL. Its rows come in any order and from a day that moves, so
    their checksum would make a new release of every run.
    """
    if source.query:
        return hashlib.sha256(source.query.encode()).hexdigest()

    def of_file(path: Path) -> str:
        source.check_bytes(path.stat().st_size, "The file")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    try:
        if not source.path.is_dir():
            return of_file(source.path)
        files = sorted(path for path in source.path.rglob("*") if path.is_file())
        listing = "".join(f"{of_file(path)} {path.relative_to(source.path)}\n" for path in files)
    except OSError as error:
        raise source.error(f"cannot be read: {error.strerror}.") from None
    return hashlib.sha256(listing.encode()).hexdigest()


def _shown(address: str) -> str:
    return masked(address).removesuffix(f"?{MASK}").rstrip("/")


def _is_query(path: Path) -> bool:
    return path.suffix.lower() == ".sql" and not path.is_dir()
