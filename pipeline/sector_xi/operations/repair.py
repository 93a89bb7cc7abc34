"""`verify`: say what is damaged, put back what can be proved the same, and say what is lost."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from sector_xi import atomic
from sector_xi.config.settings import Settings
from sector_xi.errors import InputError, StoreError, count, name_some
from sector_xi.index.health import UNFITTED
from sector_xi.ingest.live.integrity import damaged_files as damaged_cache_files
from sector_xi.operations import rebuilding
from sector_xi.operations.rebuilding import Source, Substitute
from sector_xi.store.publishing import RESTATEMENT, File, parquet_bytes, reissue
from sector_xi.store.record import INPUT_COUNTS
from sector_xi.store.release import Release, days_of, table_of
from sector_xi.store.verification import Content, Survey
from sector_xi.store.workspace import Workspace
from sector_xi.views import VIEWS

_CONTENTS = {
    "index": "the published values",
    "contributions": "each stock's part in the values",
    "models": "the fitted models",
    "inputs": "the recorded returns",
    "proxies": "the recorded returns of the style ETFs",
    "closes": "the last days' prices, by which a delivery is checked",
    "factors": "the recorded factors",
    "sectors": "the recorded sectors",
    "acceptances": "what was accepted",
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


def verify(workspace: Workspace, substitutes: dict[Content, Substitute] | None = None) -> Verdict:
    """Writes nothing. `substitutes` are those that a repair has found."""
    survey = Survey(workspace)
    fates = dict.fromkeys([*survey.manifests, *workspace.damaged_side_files()], "nothing is lost")
    fates |= damaged_cache_files(workspace.cache)
    damaged = [f"{_name(workspace, path)}: {fate}" for path, fate in fates.items()]
    damaged += _lost(survey, substitutes or {})
    n_files = sum(len(release.manifest.files) + 1 for release in survey.releases.values())
    checked = f"Checked {n_files} files in {count(len(survey.releases), 'release')}."
    advice = "Run `sector-xi verify --repair`." if damaged else ""
    return Verdict(checked, damaged=damaged, advice=advice)


def repair(
    workspace: Workspace, settings: Settings, backup: Path | None = None, accept_loss: bool = False
) -> Verdict:
    """Only a file with the published checksum counts as repaired. The caller holds the lock."""
    spare = Survey(Workspace(backup)) if backup else None
    if spare and not spare.releases:
        raise InputError(f"{backup} has no release. Name the backup's folder that holds data/.")
    repaired = [*_repair_manifests(workspace, spare), *_repair_small_files(workspace, backup)]
    substitutes = _repair_tables(workspace, settings, spare, repaired)

    survey = Survey(workspace)
    published = None
    if accept_loss:
        published = _publish_without_the_lost(workspace, survey, substitutes, repaired)
        for number in sorted({*survey.unreadable, *survey.releases} - {*survey.whole_releases}):
            place = _set_aside(workspace, workspace.release_path(number))
            repaired.append(f"release {number}, set aside as {_name(workspace, place)}")
    verdict = verify(workspace, substitutes)
    advice = _way_forward(workspace, survey) if verdict.damaged else ""
    return Verdict(verdict.checked, repaired, verdict.damaged, advice, published)


def _lost(survey: Survey, substitutes: dict[Content, Substitute]) -> Iterator[str]:
    for number in survey.unreadable:
        yield f"release {number}: manifest.json, without which none of its files can be checked"
    for file, numbers in sorted(survey.damaged.items(), key=lambda one: (one[0].name, one[1])):
        contents = _CONTENTS.get(table_of(file.name), f"the table {table_of(file.name)}")
        period = f" of {Path(file.name).stem}" if "/" in file.name else ""
        substitute = substitutes.get(file)
        nearest = f". The nearest substitute is {substitute.description}" if substitute else ""
        yield f"{_place(file, numbers)}: {contents}{period}{nearest}"


def _way_forward(workspace: Workspace, survey: Survey) -> str:
    current = workspace.release_numbers()[-1]
    whole = survey.whole_releases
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


def _repair_manifests(workspace: Workspace, spare: Survey | None) -> Iterator[str]:
    survey = Survey(workspace)
    for number in survey.unreadable:
        kept = spare.releases.get(number) if spare else None
        folder = workspace.release_path(number)
        # The same number may be another release, in a backup of another history.
        if (
            spare
            and kept
            and any(map(Release(folder, kept.manifest).is_intact, kept.manifest.files))
        ):
            for path in kept.path.glob("manifest*.json"):
                atomic.write_bytes(folder / path.name, spare.manifests.get(path, path).read_bytes())
            yield f"release {number}: manifest.json, from the backup"
    for path, twin in survey.manifests.items():
        atomic.write_bytes(path, twin.read_bytes())
        yield f"{_name(workspace, path)}, from {twin.name}"


def _repair_small_files(workspace: Workspace, backup: Path | None) -> Iterator[str]:
    for path in workspace.damaged_side_files():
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
    workspace: Workspace, settings: Settings, spare: Survey | None, notes: list[str]
) -> dict[Content, Substitute]:
    """Put back each file that can be had as it was published. Gives substitutes for the others."""
    survey = Survey(workspace)
    intact = (spare.intact if spare else {}) | survey.intact
    known = [*(spare.releases.values() if spare else ()), *survey.releases.values()][::-1]

    @cache
    def sources(number: int) -> list[Source]:
        return rebuilding.sources(survey.releases[number], known, settings, workspace.cache)

    def candidates(file: Content, numbers: list[int]) -> Iterator[tuple[bytes, str]]:
        if copy := intact.get(file.checksum):
            yield copy.read_bytes(), str(copy)
        # The oldest release that has the file has seen the fewest revisions of the inputs since.
        for source in (*sources(numbers[0]), *sources(numbers[-1])):
            if (rows := source.rows(table_of(file.name), *days_of(file.name))) is not None:
                yield parquet_bytes(rows), source.origin

    def turn(file: Content) -> tuple[object, ...]:
        # Plain copies come first, since they cost nothing and other tables follow from them.
        return file.checksum not in intact, rebuilding.order(file.name), survey.damaged[file]

    substitutes = {}
    for file in sorted(survey.damaged, key=turn):
        numbers = survey.damaged[file]
        for content, origin in candidates(file, numbers):
            if hashlib.sha256(content).hexdigest() == file.checksum:
                _put_back(content, [workspace.release_path(n) / file.name for n in numbers])
                notes.append(f"{_place(file, numbers)}, from {origin}")
                break
        else:
            newest = survey.releases[numbers[-1]]
            if substitute := rebuilding.nearest_substitute(newest, sources(numbers[-1]), file.name):
                substitutes[file] = substitute
    return substitutes


def _put_back(content: bytes, paths: list[Path]) -> None:
    atomic.write_bytes(paths[0], content)
    for path in paths[1:]:
        path.unlink(missing_ok=True)
        atomic.link_or_copy(paths[0], path)


def _publish_without_the_lost(
    workspace: Workspace, survey: Survey, substitutes: dict[Content, Substitute], notes: list[str]
) -> Release | None:
    """A whole release, if the current one is not. It adds to the `notes` what it replaced."""
    whole = survey.whole_releases
    if not survey.releases or workspace.release_numbers()[-1] in whole:
        return None
    base = survey.releases[max(survey.releases)]
    new = f"release {workspace.next_release_number()}"
    # A run would keep a view's outdated rows. Without any, it computes them all.
    lost = set(map(table_of, base.damaged))
    views = [name for view in VIEWS if lost & {*view.tables, *view.needs} for name in view.tables]
    notes += [f"{new}: {name} is left to the next run" for name in views if name in base.names]
    files: list[File] = []
    for name, checksum in base.manifest.files.items():
        if table_of(name) in (*INPUT_COUNTS, UNFITTED, RESTATEMENT, *views):
            # They describe the tables that are replaced.
            continue
        if name not in base.damaged:
            files.append((name, None))
        elif substitute := substitutes.get(Content(name, checksum)):
            files.append((name, substitute.rows))
            notes.append(f"{new}: {name} is a substitute {substitute.description}")
        elif table_of(name) in _INDISPENSABLE:
            raise StoreError(
                f"No substitute for {name} can be made from the store or the present inputs. "
                "Give the full history of the inputs, or a backup with --from, and try again."
            )
        else:
            notes.append(f"{new}: {name} is left out, until a run has its rows again")
    notes.append(f"{new} goes on from release {base.manifest.release}")
    return reissue(workspace, base, files, set(base.manifest.pinned) & set(whole))


def _set_aside(workspace: Workspace, path: Path) -> Path:
    """Damaged files are never deleted: a person may still get something out of them."""
    place = workspace.data / "damaged" / path.relative_to(workspace.data)
    place.parent.mkdir(parents=True, exist_ok=True)
    places = (place.with_name(f"{place.name}.{n}") if n else place for n in itertools.count())
    return path.rename(next(free for free in places if not free.exists()))


def _place(file: Content, numbers: list[int]) -> str:
    return f"release{'s' * (len(numbers) > 1)} {name_some(numbers, 20)}: {file.name}"


def _name(workspace: Workspace, path: Path) -> str:
    return path.relative_to(workspace.root).as_posix()
