"""Which levels and losses deserve an alert, what the alert says, and when it is withdrawn.

A portfolio counts as one more sector, called `portfolio NAME`.
"""

import datetime as dt
from collections.abc import Iterator

import pandas as pd

from sector_xi.config.operation import Notify
from sector_xi.index.aggregation import by_sector, smooth
from sector_xi.index.stress import BEGINS, Stress
from sector_xi.market.universe import MARKET
from sector_xi.outlook.latest import against_forecast
from sector_xi.outlook.levels import forecast_levels
from sector_xi.portfolios.holdings import held_on
from sector_xi.report.analysis import OutlookView
from sector_xi.report.portfolio_risk import describe_loss
from sector_xi.report.portfolios import PortfolioView
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import cause_of, describe_episode
from sector_xi.store.release import Release
from sector_xi.store.workspace import Alert

_LEAST_HISTORY = 60
_MOST_DAYS_FORECAST = 5  # A forecast has to be made again, so a catch-up looks at its end only.
_ROWS_BEHIND_OUTLOOK = 1000
_REMEMBERED = pd.Timedelta(days=366)
_OLDEST_EPISODE = pd.Timedelta(days=300)  # One that has been forgotten would seem new.
_EPISODE_SLACK = dt.timedelta(days=45)  # Final factors can move an episode's first day.
_WITHDRAWN = "Withdrawn: the alert {}. With corrected or final data {}."
_Raised = Iterator[tuple[Alert, str]]


def review(
    announced: list[Alert], view: PortfolioView, notify: Notify, since: pd.Timestamp
) -> tuple[list[Alert], list[tuple[str, str]]]:
    """The alerts that stand, and a topic and a line for each that is withdrawn or new."""
    snapshot, standing, news = view.snapshot, [], []
    for alert in announced:
        if text := _reconsider(alert, view):
            news.append(("alert withdrawn", text))
        elif pd.Timestamp(alert.date) >= since - _REMEMBERED:
            standing.append(alert)
    raised = [*_in_portfolios(view, notify, since)] if view.names else []
    for alert, _ in raised:
        alert.weights = _checksum(alert, view)
    raised += raised_since(snapshot.release, notify, since)
    fresh = [(alert, text) for alert, text in raised if not is_repeat(alert, standing)]
    news += [(f"high {'portfolio' if one.weights else 'sector'} risk", text) for one, text in fresh]
    if fresh:
        # Any stock's wrong price can move any sector, so all those of the alerts' days are named.
        days = pd.DatetimeIndex(sorted({alert.date for alert, _ in fresh}))
        suspects = snapshot.suspects_on(days).dropna(subset="ticker")["message"].unique()
        news += [(news[-1][0], f"Suspect price: {message}") for message in suspects]
    return [*standing, *(alert for alert, _ in fresh)], news


def raised_since(release: Release, notify: Notify, since: pd.Timestamp) -> list[tuple[Alert, str]]:
    """Each alert of a sector, with its text."""
    snapshot, index, raised = Snapshot.of(release), release.index, []
    high = list(_through_percentile(index, notify.percentile, since)) if notify.percentile else []
    for day in _new_days(snapshot, since)[-_MOST_DAYS_FORECAST:] if notify.beyond_expected else ():
        high += _beyond_band(OutlookView(Snapshot.of(release, day)).against_yesterday, notify, day)
    for alert, text in high:
        row = _rows(alert, index).iloc[0]
        provisional = " The value is provisional." if row["status"] == "provisional" else ""
        raised.append((alert, f"{text} Why: {cause_of(row).clause}.{provisional}"))
    for alert, text in _episodes(snapshot.stress, since) if notify.lasting_stress else ():
        if snapshot.stress.current["start"].get(alert.sector) == pd.Timestamp(alert.date):
            text = f"Stress: {alert.sector} {describe_episode(alert.sector, snapshot)}"
        provisional = " The values are provisional." if snapshot.provisional_since else ""
        raised.append((alert, text + provisional))
    return raised


def _in_portfolios(view: PortfolioView, notify: Notify, since: pd.Timestamp) -> _Raised:
    """`since` itself was announced with the holdings of its own day, which may have changed."""
    snapshot, rows, risk = view.snapshot, _as_sectors(view), view.risk.tables["portfolio_risk"]
    days, dates = _new_days(snapshot, since), snapshot.levels.index[-_ROWS_BEHIND_OUTLOOK:]
    is_loss = (risk["date"] >= days[0]) & (-risk["return"] > risk["var_99"]) & notify.beyond_var
    for row in risk[is_loss].to_dict("records"):
        name, loss = f"portfolio {row['portfolio']}", -row["return"]
        alert = _alert(row["date"], name, "loss", loss, row["var_99"])
        text = describe_loss(-loss, row["var_99"], row["base"], row["return_coverage"])
        yield alert, f"On {alert.date} {name} {text}"
    if notify.percentile:
        yield from _through_percentile(rows, notify.percentile, days[0])
    if notify.beyond_expected:
        market = snapshot.index[snapshot.index["sector"] == MARKET]
        both = pd.concat([rows, market], join="inner", ignore_index=True)
        forecasts = forecast_levels(both[both["date"] >= dates[0]]).query("horizon == 1")
        for day in days[-_MOST_DAYS_FORECAST:]:
            expected = forecasts[forecasts["date"] == dates[dates < day].max()]
            table = against_forecast(rows[rows["date"] == day], expected)
            yield from _beyond_band(table, notify, day)
    if notify.lasting_stress:
        yield from _episodes(Stress.of(rows), since)


def _through_percentile(index: pd.DataFrame, percentile: float, since: pd.Timestamp) -> _Raised:
    """Days on which a level passed that percentile of its own past, having been below it."""
    levels = by_sector(index, "level")
    limits = levels.expanding(_LEAST_HISTORY).quantile(percentile / 100).shift()
    above = levels > limits
    # A withheld day between two high ones is no fall and no new rise.
    was_above = above.astype(float).where(levels.notna()).ffill().shift() == 1
    for sector, days in (above & ~was_above).loc[since:].items():
        for day in days.index[days]:
            alert = _alert(day, sector, "level", levels[sector][day], limits[sector][day])
            rose = f"The level of {sector} rose to {alert.level:.2f} on {alert.date}"
            limit = f"percentile {percentile:g} of its history ({alert.limit:.2f})"
            yield alert, f"{rose}, above {limit}."


def _beyond_band(table: pd.DataFrame, notify: Notify, day: pd.Timestamp) -> _Raised:
    """From a table of `against_forecast`."""
    for sector, row in table[table["excess"] >= notify.beyond_expected].iterrows():
        level, forecast, lower, upper = row[["level_robust", "forecast", "lower", "upper"]]
        limit = forecast * (upper / forecast) ** notify.beyond_expected
        was = f"The robust level of {sector} was {level:.2f} on {day:%Y-%m-%d}"
        band = f"the {lower:.2f} to {upper:.2f} that was expected the day before"
        yield _alert(day, sector, "level_robust", level, limit), f"{was}, beyond {band}."


def _episodes(stress: Stress, since: pd.Timestamp) -> _Raised:
    """Each episode that reaches `since`, under its first day: a revision may put that earlier."""
    episodes = stress.episodes
    is_due = (episodes["end"] >= since) & (episodes["start"] >= since - _OLDEST_EPISODE)
    for episode in episodes[is_due].to_dict("records"):
        sector, start = episode["sector"], episode["start"]
        alert = _alert(start, sector, "level_smooth", stress.smoothed[sector][start], BEGINS.least)
        story = f"has been under stress since {alert.date}"
        if episode["is_over"]:
            story = f"was under stress from {alert.date} to {episode['end']:%Y-%m-%d}"
        yield alert, f"Stress: {sector} {story}. Its smoothed level reached {episode['peak']:.2f}."


def is_repeat(alert: Alert, standing: list[Alert]) -> bool:
    """Whether an announced alert already tells of the same day, or of the same episode."""
    levels = ("level", "level_robust")
    alike = levels if alert.column in levels else (alert.column,)
    slack = _EPISODE_SLACK if alert.column == "level_smooth" else dt.timedelta(0)
    own = (other for other in standing if other.sector == alert.sector and other.column in alike)
    return any(abs(other.date - alert.date) <= slack for other in own)


def withdrawal(alert: Alert, index: pd.DataFrame) -> str | None:
    """The news that an announced level is no longer above its limit, if so."""
    if alert.column == "level_smooth":
        rows, day = index[index["sector"] == alert.sector], pd.Timestamp(alert.date)
        near = slice(day - _EPISODE_SLACK, day + _EPISODE_SLACK)
        if len(rows) and Stress.of(rows).days.loc[near].to_numpy().any():
            return None
        what = f"of lasting stress in {alert.sector} from {alert.date}"
        return _WITHDRAWN.format(what, "no episode begins there")
    level = _rows(alert, index)[alert.column].max()
    now = "has no value" if pd.isna(level) else f"reads {level:.2f}, under {alert.limit:.2f}"
    what = f"for {alert.sector} on {alert.date}, at {alert.level:.2f}"
    return None if level > alert.limit else _WITHDRAWN.format(what, f"that day {now}")


def _reconsider(alert: Alert, view: PortfolioView) -> str | None:
    """Its withdrawal, if any. It stands if its holdings have changed, since it was true of them."""
    if not alert.weights:
        return withdrawal(alert, view.snapshot.index)
    if not view.names or _checksum(alert, view) != alert.weights:
        return None
    if alert.column != "loss":
        return withdrawal(alert, _as_sectors(view))
    risk = view.risk.tables["portfolio_risk"]
    day = _rows(alert, risk.assign(sector="portfolio " + risk["portfolio"]))
    if not (-day["return"] <= day["var_99"]).any():
        return None
    what = f"for the loss of {alert.sector} on {alert.date}"
    return _WITHDRAWN.format(what, "it is within the value at risk")


def _new_days(snapshot: Snapshot, since: pd.Timestamp) -> pd.Index:
    days = snapshot.levels.index
    return days[(days > since) | (days == snapshot.day)]


def _as_sectors(view: PortfolioView) -> pd.DataFrame:
    rows, window = view.history, view.snapshot.rows(view.snapshot.settings.index.smoothing)
    return smooth(rows.assign(sector="portfolio " + rows["portfolio"], xi=rows["level"]), window)


def _checksum(alert: Alert, view: PortfolioView) -> str:
    own = view.holdings[view.holdings["portfolio"] == alert.sector.removeprefix("portfolio ")]
    held = held_on(own, pd.Timestamp(alert.date))[["ticker", "amount"]]
    return f"{pd.util.hash_pandas_object(held, index=False).sum():x}"


def _alert(day: pd.Timestamp, sector: object, column: str, level: float, limit: float) -> Alert:
    return Alert(date=day.date(), sector=str(sector), column=column, level=level, limit=limit)


def _rows(alert: Alert, index: pd.DataFrame) -> pd.DataFrame:
    day = index[index["date"] == pd.Timestamp(alert.date)]
    return day[day["sector"] == alert.sector]
