"""Alerts about portfolios: broken limits, losses beyond the value at risk, and high levels."""

import zlib
from collections.abc import Iterator
from itertools import pairwise

import pandas as pd

from sector_xi.config.operation import Notify
from sector_xi.index.smoothing import smooth
from sector_xi.index.stress import Stress
from sector_xi.market.universe import MARKET
from sector_xi.outlook.latest import against_forecast
from sector_xi.outlook.levels import forecast_levels
from sector_xi.portfolios.holdings import held_on
from sector_xi.report.portfolio_risk import describe_loss
from sector_xi.report.portfolios import PortfolioView
from sector_xi.store.side_files import Alert
from sector_xi_flows import alerts

_PREFIX = "portfolio "
_LOSS = "loss"
_ROWS_BEHIND_OUTLOOK = 1000


def broken_limits(view: PortfolioView) -> dict[str, tuple[str, str]]:
    """A topic and a line for each, under a key that stays the same while it is broken."""
    return {
        f"limit {name} {measure}": ("portfolio limit", f"Portfolio {name} {text}")
        for name, measure, text in view.risk.broken_limits()
    }


def raised_since(
    view: PortfolioView, notify: Notify, since: pd.Timestamp
) -> list[tuple[Alert, str]]:
    """Each alert, with its text.

    `since` itself was announced with the holdings of its own day, which may have changed since.
    """
    if not view.names:
        return []
    days = view.snapshot.levels.index
    new_days = days[(days > since) | (days == days[-1])]
    raised = list(_losses(view, new_days[0])) if notify.beyond_var else []
    if notify.percentile:
        raised += alerts.through_percentile(_as_sectors(view), notify.percentile, new_days[0])
    if notify.beyond_expected:
        raised += _beyond_expected(view, notify.beyond_expected, new_days)
    if notify.lasting_stress:
        episodes = alerts.episodes_since(Stress.of(_as_sectors(view)), since)
        raised += [
            (alert, f"Stress: {alert.sector} has been under stress since {alert.date}.")
            for alert, _ in episodes
        ]
    return [
        (alert.model_copy(update={"weights": _checksum(view, alert)}), text)
        for alert, text in raised
    ]


def withdrawal(alert: Alert, view: PortfolioView) -> str | None:
    """As for a sector. An alert stands if its holdings have changed, since it was true of them."""
    if not view.names or _checksum(view, alert) != alert.weights:
        return None
    if alert.column != _LOSS:
        return alerts.withdrawal(alert, _as_sectors(view))
    risk = view.risk.tables["portfolio_risk"]
    is_own = (risk["date"] == pd.Timestamp(alert.date)) & (risk["portfolio"] == _name(alert))
    if not (-risk["return"] <= risk["var_99"])[is_own].any():
        return None
    return (
        f"Withdrawn: the alert for the loss of {alert.sector} on {alert.date}. With corrected or "
        "final data it is within the value at risk."
    )


def _losses(view: PortfolioView, first: pd.Timestamp) -> Iterator[tuple[Alert, str]]:
    risk = view.risk.tables["portfolio_risk"]
    for row in risk[(risk["date"] >= first) & (-risk["return"] > risk["var_99"])].to_dict(
        "records"
    ):
        name = _PREFIX + row["portfolio"]
        alert = alerts.new_alert(row["date"], name, _LOSS, -row["return"], row["var_99"])
        loss = describe_loss(row["return"], row["var_99"], row["base"])
        yield alert, f"On {alert.date} {name} {loss}"


def _beyond_expected(
    view: PortfolioView, excess: float, days: pd.Index
) -> Iterator[tuple[Alert, str]]:
    index, rows = view.snapshot.index, _as_sectors(view)
    dates = view.snapshot.levels.index[-_ROWS_BEHIND_OUTLOOK:]
    both = pd.concat([rows, index[index["sector"] == MARKET]], join="inner", ignore_index=True)
    forecasts = forecast_levels(both[both["date"] >= dates[0]]).query("horizon == 1")
    for before, day in pairwise(dates):
        if day in days[-alerts.MOST_DAYS_FORECAST :]:
            expected = forecasts[forecasts["date"] == before]
            table = against_forecast(rows[rows["date"] == day], expected)
            yield from alerts.beyond_band(table, excess, day)


def _as_sectors(view: PortfolioView) -> pd.DataFrame:
    """The portfolios' levels, as rows of an index."""
    rows = view.history
    window = view.snapshot.rows(view.snapshot.settings.index.smoothing)
    return smooth(rows.assign(sector=_PREFIX + rows["portfolio"], xi=rows["level"]), window)


def _name(alert: Alert) -> str:
    return alert.sector.removeprefix(_PREFIX)


def _checksum(view: PortfolioView, alert: Alert) -> str:
    own = view.holdings[view.holdings["portfolio"] == _name(alert)]
    held = held_on(own, pd.Timestamp(alert.date))
    return f"{zlib.crc32(held['amount'].sort_values().to_numpy().tobytes()):08x}"
