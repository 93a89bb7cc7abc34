"""Damage each file of a store in turn, and follow the advice of `verify`. Run by `kills`."""

import random
import shutil
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from sector_xi import load_index
from sector_xi.errors import StoreError
from sector_xi.ingest.live import cache_files
from sector_xi.simulate import simulate_market
from sector_xi.store.workspace import Announced
from tests.support.projects import CONFIG, Project, cli

TINY = "keep = 1\n[index]\nmin_observations = 40\nsmoothing = 10\nmin_stocks = 2\n"
INPUTS = ("prices.csv", "factors.csv", "sectors.csv")


def tiny_project(folder: Path) -> Project:
    """Six stocks from August 2019 to January 2020, whose last days are provisional."""
    project = Project(folder, simulate_market(6, 2, 130, seed=1, start="2019-08-01"))
    project.config.write_text(CONFIG + TINY)
    project.write(factors=project.market.factors[:"2020-01-02"])
    return project


def copy_workspace(source: Path, target: Path) -> None:
    """As `cp -a` does: files that share their content by hard links go on sharing it."""
    shutil.rmtree(target, ignore_errors=True)
    copies: dict[int, str] = {}

    def copy(old: str, new: str) -> None:
        if (first := copies.setdefault(Path(old).stat().st_ino, new)) == new:
            shutil.copy2(old, new)
        else:
            Path(new).hardlink_to(first)

    shutil.copytree(source, target, copy_function=copy)


def flip_bit(path: Path, rng: random.Random) -> None:
    content = bytearray(path.read_bytes())
    content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
    path.write_bytes(content)


def truncate(path: Path, rng: random.Random) -> None:
    content = path.read_bytes()
    path.write_bytes(content[: rng.randrange(len(content))])


def delete(path: Path, rng: random.Random) -> None:
    path.unlink()


def store_with_history(folder: Path) -> Project:
    """Three releases, the last a restatement, with side files and a cache."""
    project = tiny_project(folder)
    project.run("--end", "2019-12-30")
    project.run("--end", "2020-01-03")
    project.run("--end", "2020-01-06", "--restate-from", "2019-12-20")
    project.workspace.announced.write(Announced(until="2020-01-06"))
    cache_files.write_json(project.workspace.cache / "yahoo/requests.json", {})
    return project


def rehearse_one(
    project: Project, name: str, harm: Callable[[Path, random.Random], None], rng: random.Random
) -> str:
    """Damage one file and recover. Returns how; raises `AssertionError` if anything went amiss."""
    path, before = project.workspace.data / name, project.index
    content, where = path.read_bytes(), ("-w", project.folder)
    harm(path, rng)
    try:
        assert project.index.equals(before), "load_index gave wrong numbers"
    except StoreError as error:
        assert path.name in str(error), error  # noqa: PT017

    found = cli("verify", *where)
    damaged = [line for line in found.out.splitlines() if line.startswith("Damaged")]
    assert (found.code, len(damaged)) == (1, 1), found
    assert path.name in damaged[0], found

    repair, outcome = cli("verify", "--repair", "--debug", *where), "rebuilt bit for bit"
    if repair.code:
        [lost] = [line for line in repair.out.splitlines() if line.startswith("Lost")]
        assert path.name in lost, repair
        repair, outcome = cli("verify", "--repair", "--accept-loss", *where), "named as lost"
        if "Give the full history" in repair.err:
            return outcome
        assert repair.code == 0, repair
    elif name.startswith("releases"):
        assert path.read_bytes() == content
    else:
        outcome = "side file started again"
    assert cli("verify", *where).code == 0
    pd.testing.assert_frame_equal(load_index(project.folder), before, rtol=1e-9)
    return outcome


def rehearse(scratch: Path, seed: int = 0) -> Counter[str]:
    project, rng, counts = store_with_history(scratch / "work"), random.Random(seed), Counter[str]()
    data, saved = project.workspace.data, scratch / "saved"
    copy_workspace(project.folder, saved)
    project.run("--end", "2020-01-08")
    expected = project.index
    copy_workspace(saved, project.folder)
    files = [*data.glob("*.json"), *data.glob("cache/*/*"), *project.release.path.rglob("*.*")]
    files += [data / "releases/000001" / name for name in ("manifest.json", "index/2019.parquet")]

    for name in sorted(file.relative_to(data).as_posix() for file in files):
        for has_inputs in (True, False):
            copy_workspace(saved, project.folder)
            for file in () if has_inputs else INPUTS:
                (project.folder / file).unlink()
            # A side file that is missing, or still reads well, is no damage.
            harm = rng.choice([flip_bit, truncate, delete]) if "releases" in name else truncate
            outcome = rehearse_one(project, name, harm, rng)
            inputs = "with the input files" if has_inputs else "from the store alone"
            print(f"{name}, {harm.__name__}, {inputs}: {outcome}", flush=True)
            counts[f"{inputs}: {outcome}"] += 1
            if has_inputs:
                project.run("--end", "2020-01-08")
                pd.testing.assert_frame_equal(project.index, expected, rtol=1e-9)
    return counts
