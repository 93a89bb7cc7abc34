"""Ask a vendor for many tickers, so that one ticker's failure costs the others nothing."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from sector_xi.config.download import Download
from sector_xi.errors import SourceError
from sector_xi.ingest import http
from sector_xi.progress import track

_FAILURES_IN_A_ROW = 2
_SPOT_CHECKS = 3


@dataclass
class Answers:
    asked: list[str] = field(default_factory=list)
    served: list[str] = field(default_factory=list)
    """Those for which prices came. The others that did not fail are unknown to the vendor."""
    failed: dict[str, str] = field(default_factory=dict)
    """The reason, by ticker."""
    not_asked: list[str] = field(default_factory=list)
    """Those left when the vendor had stopped answering altogether."""
    certificate_refused: bool = False

    @property
    def missed(self) -> list[str]:
        return [*sorted(self.failed), *sorted(self.not_asked)]

    @property
    def reasons(self) -> str:
        return "; ".join(sorted(set(self.failed.values()))[:3])


@dataclass
class Poll:
    """Calls `update` for each ticker in turn, for as long as the vendor answers for any."""

    update: Callable[[str], None]
    settings: Download
    answers: Answers = field(default_factory=Answers)
    told_to_stop: bool = False

    def run(self, service: str, due: list[str]) -> Answers:
        failures = 0
        for position, ticker in enumerate(track(due, f"Downloading from {service}")):
            if ticker in self.answers.asked and ticker not in self.answers.failed:
                continue
            failures = 0 if self._ask(ticker) else failures + 1
            rest = due[position + 1 :]
            if failures == _FAILURES_IN_A_ROW and rest and self._answers_for_others(rest):
                failures = 0
            if self.told_to_stop or failures == _FAILURES_IN_A_ROW:
                break
        self.answers.not_asked = sorted(set(due) - set(self.answers.asked))
        return self.answers

    def _ask(self, ticker: str, attempts: int | None = None) -> bool:
        """Whether the vendor answered, with prices or by saying that it has none."""
        answers, settings = self.answers, self.settings
        if self.told_to_stop:
            return False
        if answers.asked:
            time.sleep(settings.pause)
        if ticker not in answers.asked:
            answers.asked.append(ticker)
        try:
            tries = settings.model_copy(update={"attempts": attempts or settings.attempts})
            http.with_retries(lambda: self.update(ticker), tries)
            answers.served.append(ticker)
        except http.NotFoundError:
            pass
        except SourceError as error:
            wait = error.retry_after if isinstance(error, http.TransientError) else 0
            answers.certificate_refused |= isinstance(error, http.CertificateError)
            self.told_to_stop = wait > settings.longest_wait
            if ticker not in answers.served:
                answers.failed[ticker] = str(error)
            return False
        answers.failed.pop(ticker, None)
        return True

    def _answers_for_others(self, rest: list[str]) -> bool:
        """Try a ticker that worked a moment ago or, with none, a few from all over the queue."""
        step = -(-len(rest) // _SPOT_CHECKS)
        witnesses = self.answers.served[-1:] or rest[::-step]
        return any(self._ask(ticker, attempts=1) for ticker in witnesses)
