"""What a vendor answered in earlier runs. Losing this file costs only some requests."""

from dataclasses import dataclass, field
from pathlib import Path

from sector_xi.findings import Finding
from sector_xi.ingest.live import side_file

FILE = "requests.json"
_FAILURES_KEPT = 100


@dataclass
class RequestLog:
    turns: dict[str, int] = field(default_factory=dict)
    """The higher the number, the more recently the ticker was asked for."""
    failures: dict[str, list[str]] = field(default_factory=dict)
    """The trading day of each run in which a ticker failed, since its last answer."""
    closed: dict[str, list[str]] = field(default_factory=dict)
    """For a former member, the first and last day of the span for which no more will come."""
    unconfirmed: dict[str, str] = field(default_factory=dict)
    """The day from which a ticker's cached returns were asked for again, and did not all come."""

    @classmethod
    def load(cls, folder: Path, findings: list[Finding]) -> "RequestLog":
        try:
            return cls(**side_file.read(folder / FILE) or {})
        except side_file.DamagedFileError:
            findings.append(side_file.set_aside(folder / FILE, "It held no prices."))
            return cls()

    def save(self, folder: Path) -> None:
        side_file.write(folder / FILE, vars(self))

    def note(self, asked: list[str], failed: dict[str, str], evening: str) -> None:
        for turn, ticker in enumerate(asked, max(self.turns.values(), default=0) + 1):
            self.turns[ticker] = turn
            earlier = self.failures.pop(ticker, [])
            if ticker in failed:
                self.failures[ticker] = [*earlier, evening][-_FAILURES_KEPT:]

    def failed_runs(self, ticker: str) -> int:
        return len(self.failures.get(ticker, []))

    def failed_evenings(self, ticker: str) -> int:
        return len(set(self.failures.get(ticker, [])))

    def is_closed(self, ticker: str, first: str, last: str) -> bool:
        span = self.closed.get(ticker)
        return span is not None and span[0] <= first and last <= span[1]
