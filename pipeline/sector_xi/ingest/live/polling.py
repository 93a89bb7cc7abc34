"""Ask a vendor for many tickers, so that one ticker's failure costs the others nothing."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sector_xi.config.settings import Download
from sector_xi.errors import SourceError
from sector_xi.ingest import http
from sector_xi.progress import track

_FAILURES_IN_A_ROW = 2
_SPOT_CHECKS = 3
_FAILURES_KEPT = 100


@dataclass
class Poll:
    """One run's requests for the tickers that are `due`, in that order."""

    due: list[str]
    settings: Download
    asked: list[str] = field(default_factory=list)
    served: list[str] = field(default_factory=list)
    """Those for which prices came. The others that did not fail are unknown to the vendor."""
    failed: dict[str, SourceError] = field(default_factory=dict)
    told_to_stop: bool = False

    @property
    def missed(self) -> list[str]:
        """Those that failed, and those left when the vendor had stopped answering altogether."""
        return [*sorted(self.failed), *sorted(set(self.due) - set(self.asked))]

    @property
    def reasons(self) -> str:
        return "; ".join(sorted(set(map(str, self.failed.values())))[:3])

    def run(self, service: str, update: Callable[[str], None]) -> None:
        """Call `update` for each ticker, for as long as the vendor answers for any."""
        failures = 0
        for position, ticker in enumerate(track(self.due, f"Downloading from {service}")):
            if ticker in self.asked and ticker not in self.failed:
                continue
            failures = 0 if self._ask(update, ticker, self.settings) else failures + 1
            if failures == _FAILURES_IN_A_ROW and self._is_up(update, self.due[position + 1 :]):
                failures = 0
            if self.told_to_stop or failures == _FAILURES_IN_A_ROW:
                break

    def _ask(self, update: Callable[[str], None], ticker: str, settings: Download) -> bool:
        """Whether the vendor answered, with prices or by saying that it has none."""
        if self.told_to_stop:
            return False
        if self.asked:
            time.sleep(settings.pause)
        if ticker not in self.asked:
            self.asked.append(ticker)
        try:
            http.with_retries(lambda: update(ticker), settings)
            self.served.append(ticker)
        except http.NotFoundError:
            pass
        except SourceError as error:
            wait = error.retry_after if isinstance(error, http.TransientError) else 0
            self.told_to_stop = wait > settings.longest_wait
            if ticker not in self.served:
                self.failed[ticker] = error
            return False
        self.failed.pop(ticker, None)
        return True

    def _is_up(self, update: Callable[[str], None], rest: list[str]) -> bool:
        """Try a ticker that worked a moment ago or, with none, a few from all over the queue."""
        if not rest:
            return False
        probes = self.served[-1:] or rest[:: -math.ceil(len(rest) / _SPOT_CHECKS)]
        once = self.settings.model_copy(update={"attempts": 1})
        return any(self._ask(update, ticker, once) for ticker in probes)


@dataclass
class RequestLog:
    """What a vendor answered in earlier runs. Losing it costs only some requests."""

    turns: dict[str, int] = field(default_factory=dict)
    """The higher the number, the more recently the ticker was asked for."""
    failures: dict[str, list[str]] = field(default_factory=dict)
    """The trading day of each run in which a ticker failed, since its last answer."""
    closed: dict[str, list[str]] = field(default_factory=dict)
    """For a former member, the first and last day of the span for which no more will come."""
    unconfirmed: dict[str, str] = field(default_factory=dict)
    """The day from which a ticker's cached returns were asked for again, and did not all come."""

    def note(self, poll: Poll, evening: str) -> None:
        for turn, ticker in enumerate(poll.asked, max(self.turns.values(), default=0) + 1):
            self.turns[ticker] = turn
            earlier = self.failures.pop(ticker, [])
            if ticker in poll.failed:
                self.failures[ticker] = [*earlier, evening][-_FAILURES_KEPT:]

    def failed_evenings(self, ticker: str) -> int:
        return len(set(self.failures.get(ticker, [])))

    def is_closed(self, ticker: str, first: str, last: str) -> bool:
        span = self.closed.get(ticker)
        return span is not None and span[0] <= first and last <= span[1]
