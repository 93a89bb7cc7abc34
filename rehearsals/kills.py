"""Kill commands at random moments, and check that nothing is lost. Needs `fork`.

    python -m rehearsals.kills [--kills 1000] [--without-damage]

Half the kills come after a random amount of CPU time. The others come just before a random one
of the command's changes to the disk, which take little time and are where harm could be done.
"""

import argparse
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import time
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from rehearsals import damage
from sector_xi.errors import SectorXiError
from sector_xi.store.verification import Survey
from sector_xi.store.workspace import Workspace
from tests.support.projects import cli

FORMAT_1 = Path(__file__).parents[1] / "tests/fixtures/store-v1"
_CHANGES = {"os.rename", "os.link", "os.remove", "os.rmdir", "os.mkdir"}


class _DiskChanges:
    """Counts this process's changes to the disk, and kills it just before a chosen one."""

    def __init__(self) -> None:
        self.count, self.fatal = 0, -1
        sys.addaudithook(self._hook)

    def _hook(self, event: str, arguments: tuple) -> None:
        if event in _CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            if self.count == self.fatal:
                os.kill(os.getpid(), signal.SIGKILL)
            self.count += 1


@dataclass
class Scene:
    """A command, the workspace before it, and what it should leave."""

    name: str
    saved: Path
    work: Path
    command: list[str]
    recovered_from: set[frozenset] = field(default_factory=set)

    def measure(self, disk: _DiskChanges) -> None:
        """Also warms this process, so that its forks need not import or compile."""
        for _ in range(2):
            self.rewind()
            self.before, self.report_before = self._index(), self._report()
            self.damage_before = Survey(Workspace(self.work)).damaged
            started, disk.count = time.process_time(), 0
            self.run()
            self.seconds, self.changes = time.process_time() - started, disk.count
        self.after, self.report_after = self._index(), self._report()

    def rewind(self) -> None:
        damage.copy_workspace(self.saved, self.work)

    def run(self) -> None:
        result = cli(*self.command, "-w", self.work)
        assert result.code == 0, (self.name, result)

    def kill(self, disk: _DiskChanges, rng: random.Random) -> bool:
        """Whether the command died before its end."""
        by_time, moment = rng.random() < 0.5, rng.random()
        if (child := os.fork()) == 0:
            try:
                if by_time:
                    # SIGPROF has no handler, so it ends the process as SIGKILL does.
                    signal.setitimer(signal.ITIMER_PROF, 1e-4 + moment * self.seconds)
                else:
                    disk.count, disk.fatal = 0, int(moment * self.changes)
                self.run()
                os._exit(0)
            finally:
                os._exit(1)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, -signal.SIGKILL, -signal.SIGPROF), f"{self.name} ended with {code}"
        return code != 0

    def check(self) -> None:
        """The store and the report are wholly old or wholly new, and running again finishes."""
        survey, index = Survey(Workspace(self.work)), self._index()
        assert not survey.unreadable
        assert not survey.manifests
        assert survey.damaged.keys() <= self.damage_before.keys()
        assert index.equals(self.before) or index.equals(self.after), self.name
        assert self._report() in (self.report_before, self.report_after), self.name
        if (state := self._files()) not in self.recovered_from:
            self.recovered_from.add(state)
            self.run()
            assert self._index().equals(self.after), self.name
            assert self._report() == self.report_after, self.name
            assert cli("verify", "-w", self.work).code == 0, self.name

    def _index(self) -> pd.DataFrame:
        try:
            return Workspace(self.work).release().index
        except SectorXiError:
            return pd.DataFrame()

    def _report(self) -> tuple | None:
        """What each file of `latest` says of its day."""
        latest = self.work / "reports/latest"
        if not latest.exists():
            return None
        page = (latest / "report.html").read_text("utf-8")
        assert page.rstrip().endswith("</html>")
        with zipfile.ZipFile(latest / "report.xlsx") as workbook:
            first_sheet = workbook.read("xl/worksheets/sheet1.xml")
        tables = {path.name: path.read_bytes() for path in latest.glob("*.csv")}
        return re.findall(r'datetime="([\d-]+)"', page)[0], first_sheet, tables

    def _files(self) -> frozenset:
        """Kills that leave the same files need only one recovery between them."""
        paths = (path.relative_to(self.work).as_posix() for path in self.work.rglob("*"))
        record = Workspace(self.work).last_run()
        names = (re.sub(r"\.\d+\.partial", "", path) for path in paths)
        return frozenset([*names, record and record.state, len(self._index()), str(self._report())])


def scenes(scratch: Path) -> Iterator[Scene]:
    project = damage.tiny_project(scratch / "work")

    def scene(name: str, *command: str) -> Scene:
        damage.copy_workspace(project.folder, scratch / name)
        return Scene(name, scratch / name, project.folder, list(command))

    run = ("run", "--direct", "--end")
    first = scene("first run", *run, "2019-12-30")
    project.run("--end", "2019-12-27")
    project.run("--end", "2019-12-30")
    daily = scene("daily run", *run, "2020-01-03", "--set", "store.keep=1")
    rollback = scene("rollback", "rollback", "1")
    prices = project.market.prices
    prices.loc["2019-12-23":, prices.columns[0]] *= 1.05
    project.write(prices=prices)
    restatement = scene("restatement", *run, "2019-12-30", "--restate-from", "2019-12-20")
    damage.flip_bit(project.release.path / "index/2019.parquet", random.Random(0))
    repair = scene("repair", "verify", "--repair")
    shutil.copytree(FORMAT_1, scratch / "migration")
    migration = Scene("migration", scratch / "migration", project.folder, ["run", "--direct"])
    yield from (daily, migration, first, restatement, daily, migration, rollback, repair)


def rehearse(scratch: Path, kills: int, seed: int = 0) -> Counter[str]:
    rng, disk, counts = random.Random(seed), _DiskChanges(), Counter[str]()
    turns = list(scenes(scratch))
    distinct = {scene.name: scene for scene in turns}.values()
    for scene in distinct:
        scene.measure(disk)
    while (done := counts.total()) < kills:
        scene = turns[done % len(turns)]
        scene.rewind()
        counts[scene.name] += scene.kill(disk, rng)
        scene.check()
        if counts.total() > done and counts.total() % 40 == 0:
            print(f"{counts.total()} kills so far", file=sys.stderr, flush=True)
    for scene in distinct:
        states = len(scene.recovered_from)
        print(f"{counts[scene.name]:4d} kills of a {scene.name}, leaving {states} states on disk")
    print(f"{counts.total():4d} kills in all, and nothing lost", flush=True)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill commands and damage files.")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--without-damage", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="sector-xi-") as folder:
        # The rehearsal must find no settings but its own, and send no message.
        os.chdir(folder)
        for name in [name for name in os.environ if name.startswith("SECTOR_XI_")]:
            del os.environ[name]
        rehearse(Path(folder, "kills"), options.kills)
        if not options.without_damage:
            for outcome, count in sorted(damage.rehearse(Path(folder, "damage")).items()):
                print(f"{count:4d} damaged files, {outcome}")


if __name__ == "__main__":
    main()
