"""Tell someone about a failed run, stale data, or a sector crossing its percentile."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from sector_xi import atomic
from sector_xi.config import Settings
from sector_xi.index.smoothing import by_sector
from sector_xi.job.status import staleness
from sector_xi.store.release import Release
from sector_xi.store.workspace import Workspace
from sector_xi_flows.environment import configure_prefect

WEBHOOK_VARIABLE = "SECTOR_XI_WEBHOOK"
_LEAST_HISTORY = 60


@contextmanager
def on_failure(workspace: Workspace, settings: Settings) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        body = f"The run in {workspace.root} failed: {error or type(error).__name__}"
        for problem in send(settings, "sector-xi: run failed", body):
            print(problem, file=sys.stderr)
        raise


def after_success(workspace: Workspace, settings: Settings, release: Release) -> list[str]:
    """Send one message for the events not yet announced. Returns warnings for the user."""
    if not (settings.notify.block or _webhook(settings)):
        return []
    record, last = workspace.data / "notified.json", f"{release.index['date'].max():%Y-%m-%d}"
    sent: dict[str, Any] = (
        json.loads(record.read_bytes()) if record.exists() else {"until": last, "events": []}
    )
    stale = staleness(release, settings)
    events = {f"stale {last}": stale} if stale else {}
    if settings.notify.percentile:
        # The last day is looked at again, since a provisional level may have moved.
        events |= _crossings(release.index, settings.notify.percentile, min(sent["until"], last))
    fresh = [text for key, text in events.items() if key not in sent["events"]]
    subject = "sector-xi: stale data" if stale in fresh else "sector-xi: high sector risk"
    problems = send(settings, subject, "\n".join(fresh)) if fresh else []
    if not problems:
        today = [key for key in (*sent["events"], *events) if last in key]
        atomic.write_bytes(
            record, json.dumps({"until": last, "events": sorted(set(today))}).encode()
        )
    return [stale, *problems] if stale else problems


def send(settings: Settings, subject: str, body: str) -> list[str]:
    """Returns what went wrong: a notification must never fail the run, or quote its address."""
    problems = []
    for name, target, deliver in (
        ("notify.webhook", _webhook(settings), _post),
        ("notify.block", settings.notify.block, _through_block),
    ):
        try:
            if target:
                deliver(target, subject, body)
        except Exception as error:
            problems.append(f"The notification to {name} was not sent ({type(error).__name__}).")
    return problems


def _webhook(settings: Settings) -> str | None:
    given = settings.notify.webhook
    return given.get_secret_value() if given else os.environ.get(WEBHOOK_VARIABLE)


def _post(address: str, subject: str, body: str) -> None:
    import httpx

    message = {"subject": subject, "body": body, "text": f"{subject}\n{body}"}
    httpx.post(address, json=message, timeout=15).raise_for_status()


def _through_block(name: str, subject: str, body: str) -> None:
    configure_prefect()
    from prefect.blocks.core import Block

    block = Block.load(name, _sync=True)  # type: ignore[call-arg]
    with block.raise_on_failure():  # type: ignore[union-attr]
        block.notify(body, subject, _sync=True)  # type: ignore[union-attr]


def _crossings(index: pd.DataFrame, percentile: float, since: str) -> dict[str, str]:
    """Days on which a level passed that percentile of its own past, having been below it."""
    levels = by_sector(index, "level")
    bar = levels.expanding(_LEAST_HISTORY).quantile(percentile / 100).shift()
    crossed = ((levels > bar) & ~(levels > bar).shift(fill_value=False)).loc[pd.Timestamp(since) :]
    return {
        f"{day:%Y-%m-%d} {sector}": f"{sector} rose to {levels[sector][day]:.2f} on "
        f"{day:%Y-%m-%d}, above percentile {percentile:g} of its history ({bar[sector][day]:.2f})."
        for sector, days in crossed.items()
        for day in days.index[days]
    }
