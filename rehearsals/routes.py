"""Send one faulty history by every route into a workspace, and see what each leaves out."""

import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sector_xi import findings as kinds
from sector_xi import realized_xi
from sector_xi.config import load_settings
from sector_xi.errors import InputError
from sector_xi.index.stages import Executor
from sector_xi.job.plan import resume
from sector_xi.job.stages import update_release
from sector_xi.store.history import History
from sector_xi.store.workspace import Workspace

FAULTY_ROWS = 20
"""A fault lies within so many last rows."""
CONFIG = """
[data]
{kind} = "values.csv"
factors = "factors.csv"
sectors = "sectors.csv"
calendar = "none"
simulated = true
[index]
start = {start}
"""
_WHAT = {
    kinds.IMPLAUSIBLE: "returns",
    kinds.RETURNS_LEFT_OUT: "returns",
    kinds.HUNDREDFOLD: "a price",
    kinds.FACTORS_HELD: "factors",
    kinds.FACTORS_LEFT_OUT: "factors",
}


class Inputs(NamedTuple):
    values: pd.DataFrame
    factors: pd.DataFrame


class Outcome(NamedTuple):
    left_out: frozenset[str]
    index: pd.DataFrame


class Routes:
    """The `clean` history is stored up to the day before its last `FAULTY_ROWS`."""

    def __init__(self, folder: Path, clean: Inputs, sectors: pd.Series, kind: str) -> None:
        self._folder = folder
        self._clean = clean
        self._sectors = sectors
        self._kind = kind
        self._days = clean.values.index
        self._start = self._days[-2 * FAULTY_ROWS]
        self._eve = self._days[-FAULTY_ROWS - 1]
        self.workspace = Workspace(folder / "work")
        folder.mkdir(exist_ok=True)
        (folder / "sector-xi.toml").write_text(CONFIG.format(kind=kind, start=self._start.date()))
        sectors.to_csv(folder / "sectors.csv")
        self._run(Inputs(*(table[: self._eve] for table in clean)))
        shutil.move(self.workspace.root, folder / "stored")

    def outcomes(self, faulty: Inputs) -> dict[str, Outcome]:
        """By route. One that refuses the files publishes nothing, and has no outcome."""
        outcomes = {}
        for name, route in ROUTES.items():
            shutil.rmtree(self.workspace.root, ignore_errors=True)
            try:
                outcomes[name] = route(self, faulty)
            except InputError:
                continue
        return outcomes

    def first_delivery(self, faulty: Inputs) -> Outcome:
        return self._run(faulty)

    def full_sample(self, faulty: Inputs) -> Outcome:
        return self._run(faulty, "index.mode=full-sample", f"index.start={self._days[0].date()}")

    def library(self, faulty: Inputs) -> Outcome:
        values = faulty.values
        returns = values if self._kind == "returns" else (values / values.shift() - 1)[1:]
        options = {"mode": "point-in-time", "start": self._start, "model": "constant"}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = realized_xi(returns, self._sectors, faulty.factors, **options)
        return _outcome(result.findings, result.index)

    def catch_up(self, faulty: Inputs) -> Outcome:
        self._restore()
        return self._run(Inputs(faulty.values[-45:], faulty.factors))

    def evenings(self, faulty: Inputs) -> Outcome:
        """Every fifth, each with a file of 21 days."""
        self._restore()
        for day in self._days[-FAULTY_ROWS + 4 :: 5]:
            factors = faulty.factors[: day if day == self._days[-1] else self._eve]
            outcome = self._run(Inputs(faulty.values[:day][-21:], factors))
        return outcome

    def restatement(self, faulty: Inputs) -> Outcome:
        self.catch_up(faulty)
        return self._run(faulty, restate_from=self._start.date())

    def unshown_and_accepted(self, faulty: Inputs) -> Outcome:
        self._restore()
        return self._run(faulty, accept=True)

    def revision(self, faulty: Inputs) -> Outcome:
        """Of provisional days. A hold for contradicting the record is accepted."""
        self._restore()
        # The record keeps the returns that a later file lacks, so the first one lacks them too.
        lacks = faulty.values.isna()
        if self._kind == "prices":
            lacks[(faulty.values.diff() == 0).all(axis=1)] = True
        self._run(Inputs(self._clean.values.mask(lacks), self._clean.factors[: self._eve]))
        outcome = self._run(faulty)
        is_held = kinds.HELD in set(self.workspace.release().table("findings")["kind"])
        return self._run(faulty, accept=True) if is_held else outcome

    def _restore(self) -> None:
        shutil.copytree(self._folder / "stored", self.workspace.root)

    def _run(self, inputs: Inputs, *changes: str, restate_from=None, accept=False) -> Outcome:
        for name, table in inputs._asdict().items():
            table.to_csv(self._folder / f"{name}.csv")
        changes = ("volatility.model=constant", *changes)
        settings = load_settings(self._folder / "sector-xi.toml", changes)
        plan = resume(self.workspace.current(), settings, restate_from, accept=accept)
        history = History(update_release(self.workspace, plan, Executor()))
        return _outcome(history.findings, history.index)


ROUTES: dict[str, Callable[[Routes, Inputs], Outcome]] = {
    "first delivery": Routes.first_delivery,
    "full-sample mode": Routes.full_sample,
    "realized_xi": Routes.library,
    "a 45-day file": Routes.catch_up,
    "21-day files": Routes.evenings,
    "a restatement": Routes.restatement,
    "--accept before it is shown": Routes.unshown_and_accepted,
    "a revision": Routes.revision,
}


def _outcome(findings: pd.DataFrame, index: pd.DataFrame) -> Outcome:
    # One without a size withdraws returns from the record, which other routes never took.
    own = findings[findings["kind"].isin(_WHAT)].dropna(subset="value").fillna({"ticker": ""})
    return Outcome(
        frozenset(
            f"{_WHAT[kind]} {day:%F} {ticker} {size:.3g}"
            for kind, day, ticker, size in own[["kind", "date", "ticker", "value"]].to_numpy()
        ),
        index,
    )


def disagreement(outcomes: dict[str, Outcome]) -> str | None:
    """What each route has left out, if they differ."""
    if len({outcome.left_out for outcome in outcomes.values()}) <= 1:
        return None
    return "\n".join(f"  {name}: {sorted(one.left_out)}" for name, one in outcomes.items())
