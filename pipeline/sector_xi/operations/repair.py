"""`verify`: say what is damaged, rebuild what can be proved the same, and say what is lost."""

import hashlib
import itertools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sector_xi import atomic
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, StoreError, count, name_some
from sector_xi.index.health import UNFITTED
from sector_xi.ingest.live.integrity import damaged_files as damaged_cache_files
from sector_xi.operations.rebuilding import Derivation, Recomputation, rebuilding_order, versions
from sector_xi.record.outline import OUTLINE
from sector_xi.store.manifest import Changes
from sector_xi.store.partitions import table_of
from sector_xi.store.publishing import parquet_bytes, publish_staged, staging_folder
from sector_xi.store.release import Release
from sector_xi.store.rollback import reissued
from sector_xi.store.verification import DamagedFile, Survey, survey_releases
from sector_xi.store.workspace import Workspace

_CONTENTS = {
    "index": "the published values",
    "contributions": "each stock's part in the values",
    "models": "the fitted models",
    "inputs": "the recorded returns",
    "proxies": "the recorded returns of the style ETFs",
    "closes": "the last days' prices, by which a delivery is checked",
    "factors": "the recorded factors",
    "sectors": "the recorded sectors",
    "findings": "what the runs noticed",
    "restatement": "the list of restated rows",
}
_INDISPENSABLE = ("index", "contributions", "models", "factors", "sectors")


@dataclass
class Verdict:
    checked: str
    repaired: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    """What is still wrong."""
    advice: str = ""
    published: Release | None = None


def verify(workspace: Workspace) -> Verdict:
    """Writes nothing."""
    survey = survey_releases(workspace)
    checked = f"Checked {survey.checked} files in {count(len(survey.releases), 'release')}."
    fates = dict.fromkeys([*survey.manifests, *_damaged_side_files(workspace)], "nothing is lost")
    fates |= damaged_cache_files(workspace.cache)
    damaged = [f"{_name(workspace, path)}: {fate}" for path, fate in fates.items()] + _lost(survey)
    advice = "Run `sector-xi verify --repair`." if damaged else ""
    return Verdict(checked, damaged=damaged, advice=advice)


def repair(
    workspace: Workspace, settings: Settings, backup: Path | None = None, accept_loss: bool = False
) -> Verdict:
    """Only a file with the published checksum counts as repaired. The caller holds the lock."""
    spare = _survey_backup(backup) if backup else Survey()
    repaired = [*_repair_manifests(workspace, spare), *_repair_small_files(workspace, backup)]
    survey = survey_releases(workspace)
    published = None
    if survey.files or survey.unreadable:
        with tempfile.TemporaryDirectory(
            prefix="sector-xi-", ignore_cleanup_errors=True
        ) as scratch:
            recomputation = None
            if survey.releases:
                newest = survey.releases[max(survey.releases)]
                recomputation = Recomputation(newest, settings, workspace.cache, Path(scratch))
                repaired += _repair_tables(workspace, survey, spare, recomputation)
                survey = survey_releases(workspace)
            if accept_loss:
                published = _go_on_without(workspace, survey, spare, recomputation, repaired.append)
    verdict = verify(workspace)
    verdict.repaired = repaired
    verdict.published = published
    if verdict.damaged:
        verdict.advice = _way_forward(workspace, survey)
    return verdict


def _lost(survey: Survey) -> list[str]:
    lines = [
        f"release {number}: manifest.json, without which none of its files can be checked"
        for number in survey.unreadable
    ]
    for file in sorted(survey.files, key=lambda file: (file.name, file.releases)):
        contents = _CONTENTS.get(table_of(file.name), f"the table {table_of(file.name)}")
        period = f" of {Path(file.name).stem}" if "/" in file.name else ""
        lines.append(f"{_place(file)}: {contents}{period}")
    return lines


def _way_forward(workspace: Workspace, survey: Survey) -> str:
    current = workspace.release_numbers()[-1]
    whole = survey.whole_releases()
    ways = ["Take them from a backup: sector-xi verify --repair --from BACKUP"]
    if current in whole:
        opening = "The current release is whole, and runs go on."
        ways.append("Set those releases aside: sector-xi verify --repair --accept-loss")
    else:
        opening = "The current release is among them."
        if whole:
            ways.append(f"Go back to the last whole release: sector-xi rollback {whole[-1]}")
        ways.append("Go on with the nearest substitutes: sector-xi verify --repair --accept-loss")
    return "\n  ".join([f"These cannot be rebuilt as they were. {opening} Either:", *ways])


def _survey_backup(backup: Path) -> Survey:
    survey = survey_releases(Workspace(backup))
    if not survey.releases:
        raise InputError(f"{backup} has no release. Name the backup's folder that holds data/.")
    return survey


def _repair_manifests(workspace: Workspace, spare: Survey) -> Iterator[str]:
    for number in set(survey_releases(workspace).unreadable) & spare.releases.keys():
        kept = spare.releases[number]
        folder = workspace.release_path(number)
        # The same number may be another release, in a backup of another history.
        if any(map(Release(folder, kept.manifest).is_intact, kept.manifest.files)):
            for path in kept.path.glob("manifest*.json"):
                atomic.write_bytes(folder / path.name, path.read_bytes())
            yield f"release {number}: manifest.json, from the backup"
    for path, twin in survey_releases(workspace).manifests.items():
        atomic.write_bytes(path, twin.read_bytes())
        yield f"{_name(workspace, path)}, from {twin.name}"


def _damaged_side_files(workspace: Workspace) -> list[Path]:
    files = (
        workspace.marker,
        workspace.run_record,
        workspace.announced,
        workspace.serve_record,
        workspace.exported,
    )
    return [file.path for file in files if file.is_damaged()]


def _repair_small_files(workspace: Workspace, backup: Path | None) -> Iterator[str]:
    for path in _damaged_side_files(workspace):
        _set_aside(workspace, path)
        yield f"{_name(workspace, path)}, which starts again; nothing is lost"
    spare = Workspace(backup).cache if backup else None
    bad_there = damaged_cache_files(spare) if spare else {}
    for path, fate in damaged_cache_files(workspace.cache).items():
        _set_aside(workspace, path)
        copy = spare / path.relative_to(workspace.cache) if spare else None
        if copy and copy.exists() and copy not in bad_there:
            atomic.write_bytes(path, copy.read_bytes())
            yield f"{_name(workspace, path)}, from the backup"
        else:
            yield f"{_name(workspace, path)}, set aside: {fate}"


def _repair_tables(
    workspace: Workspace, survey: Survey, spare: Survey, recomputation: Recomputation
) -> Iterator[str]:
    """One repair can make another possible, so this goes round until none succeeds."""
    intact = spare.intact | survey.intact
    # Plain copies come first, since they cost nothing and other tables follow from them.
    due = sorted(survey.files, key=lambda f: (f.checksum not in intact, rebuilding_order(f.name)))
    while due:
        derivations = {number: Derivation(release) for number, release in survey.releases.items()}
        left = []
        for file in due:
            if file.checksum in intact:
                found = [(str(intact[file.checksum]), intact[file.checksum].read_bytes())]
                candidates = iter(found)
            else:
                others = _others(survey, spare, file.releases)
                tables = versions(file.name, derivations[file.releases[-1]], others, recomputation)
                candidates = ((origin, parquet_bytes(table)) for origin, table in tables)
            for origin, content in candidates:
                if hashlib.sha256(content).hexdigest() == file.checksum:
                    _put_back(workspace, file, content)
                    yield f"{_place(file)}, from {origin}"
                    break
            else:
                left.append(file)
        due = left if len(left) < len(due) else []


def _others(survey: Survey, spare: Survey, damaged: list[int]) -> list[Release]:
    own = [release for number, release in survey.releases.items() if number not in damaged]
    return [*reversed(own), *reversed(spare.releases.values())]


def _put_back(workspace: Workspace, file: DamagedFile, content: bytes) -> None:
    first, *others = (workspace.release_path(number) / file.name for number in file.releases)
    atomic.write_bytes(first, content)
    for path in others:
        path.unlink(missing_ok=True)
        atomic.link_or_copy(first, path)


def _go_on_without(
    workspace: Workspace,
    survey: Survey,
    spare: Survey,
    recomputation: Recomputation | None,
    note: Callable[[str], None],
) -> Release | None:
    """Publish a whole release if the current one is not, then set the damaged ones aside."""
    numbers = workspace.release_numbers()
    published = None
    damaged = [number for number in numbers if number not in survey.whole_releases()]
    if numbers[-1] in damaged and recomputation is not None:
        base = survey.releases[max(survey.releases)]
        pinned = set(base.manifest.pinned) - set(damaged)
        is_rollback = base.manifest.release != numbers[-1]
        changes = Changes(
            previous_release=numbers[-1],
            rolled_back_to=base.manifest.release if is_rollback else None,
        )
        with staging_folder(workspace) as staging:
            draft = Release(staging, reissued(base.manifest, changes, pinned))
            lines = _substitute(
                base, draft, _others(survey, spare, [base.manifest.release]), recomputation
            )
            published = publish_staged(workspace, staging, draft.manifest)
        for line in lines:
            note(f"release {published.manifest.release}: {line}")
        note(f"release {published.manifest.release} goes on from release {base.manifest.release}")
    for number in damaged:
        place = _set_aside(workspace, workspace.release_path(number))
        note(f"release {number}, set aside as {_name(workspace, place)}")
    return published


def _substitute(
    base: Release, draft: Release, others: list[Release], recomputation: Recomputation
) -> list[str]:
    """Fill the draft's folder, and bring the checksums in its manifest up to date."""
    files = draft.manifest.files
    lines = []
    # They must agree with the tables that they summarise. The next run makes them anew.
    for name in (*OUTLINE, UNFITTED):
        files.pop(f"{name}.parquet", None)
    lost = sorted((name for name in files if not base.is_intact(name)), key=rebuilding_order)
    for name in files.keys() - lost:
        atomic.link_or_copy(base.path / name, draft.path / name)
    for name in lost:
        own = Derivation(Release(draft.path, draft.manifest))
        origin, table = next(versions(name, own, others, recomputation), ("", None))
        if table is not None:
            content = parquet_bytes(table)
            atomic.write_bytes(draft.path / name, content)
            files[name] = hashlib.sha256(content).hexdigest()
            lines.append(f"{name} is a substitute from {origin}, and may differ from the lost file")
        elif table_of(name) in _INDISPENSABLE:
            raise StoreError(
                f"No substitute for {name} can be made from the store or the present inputs. "
                "Give the full history of the inputs, or a backup with --from, and try again."
            )
        else:
            del files[name]
            lines.append(f"{name} is left out, until a run has its rows again")
    return lines


def _set_aside(workspace: Workspace, path: Path) -> Path:
    """Damaged files are never deleted: a person may still get something out of them."""
    place = workspace.data / "damaged" / path.relative_to(workspace.data)
    place.parent.mkdir(parents=True, exist_ok=True)
    places = (place.with_name(f"{place.name}.{n}") if n else place for n in itertools.count())
    return path.rename(next(free for free in places if not free.exists()))


def _place(file: DamagedFile) -> str:
    return f"release{'s' * (len(file.releases) > 1)} {name_some(file.releases, 20)}: {file.name}"


def _name(workspace: Workspace, path: Path) -> str:
    return path.relative_to(workspace.root).as_posix()
