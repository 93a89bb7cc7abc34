"""Play the README's live path, `init` and then `run` each evening, against unreliable sources.

    python -m rehearsals.live [--first DATE] [--last DATE] [--stocks N] [--seed N]
                              [--chance P] [--faults NAME ...]

Nobody steps in. Each broken promise is printed as it happens, and makes the exit code 1.
"""

import argparse
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from rehearsals.deliveries import LEVELS_MOVED
from rehearsals.live_sources import CLOSURE, SPIN_OFFS, Sources
from sector_xi import load_index
from sector_xi.ingest.delivery import STYLE_ETFS
from sector_xi.market import calendar
from sector_xi.market.names import GICS_SECTORS
from sector_xi.operations.status import held_back
from sector_xi.store.record import stored_record
from sector_xi.store.workspace import Workspace
from tests.support import yahoo
from tests.support.projects import Result, cli
from tests.support.servers import Reply

# Each fault's longest duration, in evenings.
FAULTS = {
    "vendor down": 4,
    "vendor knows no ticker": 2,
    "rate limit": 5,
    "flaky vendor": 3,
    "one ticker gets 429": 12,
    "several tickers get 500": 8,
    "ETFs fail": 5,
    "late prices": 1,
    "a few late prices": 1,
    "yesterday is null": 6,
    "yesterday and today are null": 2,
    "only a few days of history": 4,
    "midday prices": 1,
    "French library down": 10,
    "members list down": 3,
    "damaged cache file": 1,
    "machine off": 3,
}
_EVENINGS_TO_RECOVER = 3
# Enough for the first value, which needs 15 months.
_HISTORY = pd.DateOffset(months=17)
_TOO_YOUNG = "Left out 1 for a time (too few observations): {}"
_CHEAP = (
    "download.pause=0",
    "download.backoff=0",
    "volatility.engine=batch",
    "report.bootstrap=50",
    "report.keep=1",
    "store.keep=2",
)


class Rehearsal:
    def __init__(
        self,
        folder: Path,
        first: str,
        last: str,
        stocks: int,
        seed: int,
        chance: float = 0.1,
        faults: Iterable[str] = FAULTS,
    ) -> None:
        """`chance` is that of one of the `faults` beginning on each evening."""
        self.faults = list(faults)
        self.workspace, self.chance = Workspace(folder), chance
        self.evenings = calendar.sessions("XNYS", pd.Timestamp(first), pd.Timestamp(last))
        self.start = self.evenings[0] - _HISTORY
        self.sources = Sources(self.start, self.evenings, stocks, seed)
        self.rng = np.random.default_rng([seed, 1])
        self.counts: Counter[str] = Counter()
        self.broken: list[str] = []
        self._active: list[tuple[str, int, Callable[[], object]]] = []
        self._final = pd.DataFrame()
        self._evenings_behind, self._was_current = 0, False
        self._allowed_once = {_TOO_YOUNG.format(ticker) for ticker in SPIN_OFFS}
        self._had_fault = False
        self._seen: tuple[dict[str, str], str] | None = None

    def play(self) -> None:
        folder = self.workspace.root
        assert cli("init", folder).code == 0
        with self.sources.serving() as url:
            settings = [*_CHEAP, f"download.start={self.start:%Y-%m-%d}"]
            settings += [f"download.{name}_url={url}/{name}" for name in ("french", "constituents")]
            command = ["run", "--direct", "-w", folder, "-c", folder / "sector-xi.toml"]
            command += [f"--set={setting}" for setting in settings]
            for number, evening in enumerate(self.evenings):
                self.sources.evening = evening
                faults = self._inject(number)
                self.counts["evenings"] += 1
                self.counts["evenings with a fault"] += bool(faults)
                if "machine off" not in faults:
                    self._check(cli(*command), faults)
        self._check_record()

    def _inject(self, number: int) -> list[str]:
        self.sources.clear_faults()
        self._active = [fault for fault in self._active if fault[1] > number]
        is_winding_up = number >= len(self.evenings) - _EVENINGS_TO_RECOVER
        if number == 0:
            self._begin("several tickers get 500", until=1)
        elif is_winding_up:
            self._active = []
        elif self.rng.random() < self.chance:
            name = str(self.rng.choice(self.faults))
            self._begin(name, until=number + int(self.rng.integers(1, FAULTS[name] + 1)))
        for _, _, effect in self._active:
            effect()
        faults = [name for name, _, _ in self._active]
        # It looks like a day that the vendor lost, and is held against the vendor for two weeks.
        if CLOSURE <= self.sources.evening <= CLOSURE + pd.Timedelta(days=15):
            faults.append("unknown closure")
        return faults

    def _begin(self, name: str, until: int) -> None:
        sources, rng = self.sources, self.rng
        members, failure = list(sources.members), sources.any_failure()
        first = rng.integers(len(members) - 6)
        few, quota = members[first : first + rng.integers(2, 7)], rng.uniform(0.3, 1.0)

        def fail(names: list[str], reply: Reply | Exception) -> Callable[[], object]:
            return lambda: sources.failing.update(dict.fromkeys(names, reply))

        def null_twice() -> None:
            sources.null_yesterday.update(members)
            sources.late.update(members)

        effects = {
            "vendor down": fail(["*"], failure),
            "vendor knows no ticker": fail(["*"], yahoo.NOT_FOUND),
            "rate limit": lambda: setattr(sources, "requests_left", quota * len(members)),
            "flaky vendor": lambda: setattr(sources, "flaky_share", 0.2),
            "one ticker gets 429": fail(few[:1], yahoo.RATE_LIMIT),
            "several tickers get 500": fail(few, yahoo.SERVER_ERROR),
            "ETFs fail": fail(list(STYLE_ETFS), failure),
            "late prices": lambda: sources.late.update(members, STYLE_ETFS),
            "a few late prices": lambda: sources.late.update(few),
            "yesterday is null": lambda: sources.null_yesterday.update(members, STYLE_ETFS),
            "yesterday and today are null": null_twice,
            "only a few days of history": lambda: sources.only_a_few_days.update(few),
            "midday prices": lambda: sources.midday.update(members),
            "French library down": fail(["french"], Reply(status=401)),
            "members list down": fail(["constituents"], Reply(b"<html>Sorry</html>")),
            "damaged cache file": self._damage_the_cache,
            "machine off": lambda: None,
        }
        self._active.append((name, until, effects[name]))
        self.counts[f"fault: {name}"] += 1

    def _damage_the_cache(self) -> None:
        files = sorted(self.workspace.cache.glob("*/*"))
        suffix = self.rng.choice([".parquet", ".json", ".csv", ".zip"])
        files = [file for file in files if file.suffix == suffix]
        file = files[self.rng.integers(len(files))]
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])

    def _check(self, result: Result, faults: list[str]) -> None:
        sources = self.sources
        if self.workspace.current() is None:
            self._require(bool(faults) and result.code == 1, f"nothing is published. {result.err}")
            self.counts["first downloads stopped"] += 1
            return
        self._require(result.code == 0, f"the run failed during {faults}. {result.err}")
        index = load_index(self.workspace.root)
        final = index[index["status"] == "final"]
        if self._final.empty:
            self._require_whole(final)
        else:
            self._require(final[: len(self._final)].equals(self._final), "a final row changed.")
        self._final = final

        levels = index["level"][index["date"] == sources.evening]
        is_current = levels.count() == len(GICS_SECTORS) + 1
        self.counts["evenings on which the index was current"] += int(is_current)
        self._evenings_behind = 0 if is_current or faults else self._evenings_behind + 1
        self._require(self._evenings_behind < _EVENINGS_TO_RECOVER, f"still behind. {result.err}")
        self.counts["evenings behind without a fault"] += self._evenings_behind > 0
        # A lasting fault is announced on its first evening only.
        is_silent = self._was_current and not is_current and not result.err
        self._require(not is_silent, f"fell behind during {faults}, without a word.")
        self._was_current = is_current
        is_null = any("null" in fault for fault in faults) and len(faults) == 1
        if is_null and not is_current:
            is_held = not held_back(self.workspace.release()).empty
            self._require(is_held, f"nothing stops the heartbeat during {faults}.")

        self._check_quiet(result, faults)

    def _check_quiet(self, result: Result, faults: list[str]) -> None:
        seen, state = self._seen, (self.sources.members, self.sources.factor_month)
        # A spin-off has no past to fit. That is said on its first day, after the list has changed.
        lines = result.err.splitlines()
        printed = [line for line in lines if line not in self._allowed_once]
        self._allowed_once.difference_update(lines)
        if self._had_fault:
            # The returns that a fault kept away arrive now, and may move levels far.
            printed = [line for line in printed if not LEVELS_MOVED.search(line)]
        self._had_fault = bool(faults)
        if not faults and seen == state:
            self.counts["uneventful evenings"] += 1
            self.counts["uneventful evenings with a warning"] += bool(printed)
            self._require(not printed, f"an uneventful evening printed: {printed}")
        # What a source changed while it was down is news on the evening when it is back.
        if not {"French library down", "members list down"} & set(faults):
            self._seen = state

    def _require_whole(self, final: pd.DataFrame) -> None:
        with_history = self.sources.returns[list(self.sources.members)].iloc[0].count()
        stocks = final["n_stocks"].max()
        self._require(stocks == with_history, f"the first release has only {stocks} stocks.")

    def _check_record(self) -> None:
        """Every recorded return is the true one, and today's members lack none."""
        record = stored_record(self.workspace.release())
        recorded = record.returns.frame()
        truth = self.sources.returns
        truth = truth.where(truth.shift().notna()).iloc[1:]
        recorded = recorded.reindex(truth.index.union(recorded.index))
        error = (recorded - truth.reindex_like(recorded).fillna(np.inf)).abs()
        members = list(self.sources.members)
        lacking = recorded[members].isna() & truth.reindex_like(recorded[members]).notna()
        self.counts["returns recorded"] = int(recorded.count().sum())
        self.counts["returns wrong"] = int((error > 1e-9).sum().sum())
        self.counts["returns of members lacking"] = int(lacking.sum().sum())
        wrong = error.stack().loc[lambda size: size > 1e-9]
        self._require(wrong.empty, f"the record has wrong returns, by this much:\n{wrong.head()}")
        self._require(
            not lacking.any().any(), f"returns lack on {lacking.index[lacking.any(axis=1)]}"
        )
        found = dict(zip(record.renames["old"], record.renames["new"], strict=True))
        self.counts["renames followed"] = len(found)
        self._require(found == self.sources.renames, f"the renames found are {found}.")

    def _require(self, holds: bool, problem: str) -> None:
        if not holds:
            self.broken.append(f"{self.sources.evening:%Y-%m-%d}: {problem}")
            print(self.broken[-1], file=sys.stderr, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", default="2023-01-03")
    parser.add_argument("--last", default="2024-12-31")
    parser.add_argument("--stocks", type=int, default=505, help="Fewer are quicker.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--chance", type=float, default=0.1, help="Of a new fault each evening.")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS), metavar="NAME")
    with tempfile.TemporaryDirectory(prefix="sector-xi-") as folder:
        rehearsal = Rehearsal(Path(folder), **vars(parser.parse_args()))
        try:
            rehearsal.play()
        finally:
            print(f"played up to {rehearsal.sources.evening:%Y-%m-%d}")
            for name, count in sorted(rehearsal.counts.items()):
                print(f"{name}: {count:,}")
            print(f"broken promises: {len(rehearsal.broken)}")
    sys.exit(bool(rehearsal.broken))


if __name__ == "__main__":
    main()
