"""Read real days' first screens as a checker would, with the table and the input files at hand."""

import json
import re

import pandas as pd
import pytest

from sector_xi.index.aggregation import by_sector
from sector_xi.report.analysis import Analysis
from sector_xi.report.page import render_page
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.summary import summarise, table_lines
from sector_xi.store.workspace import Workspace
from tests.support import real
from tests.support.projects import cli

pytestmark = [real.needs_real_data, pytest.mark.long]

CHANGE = r"(?P<change>(?:rose|fell) [\d.]+%|w\w+ flat)"
DATE = r"\d+ \w{3} \d{4}"
HEIGHT = (
    rf"(?P<level>\d+\.\d\d)(?:, (?P<height>its highest (?:on record|since {DATE})"
    rf"|after [\d.]+ the day before|down from [\d.]+ on {DATE}))?"
)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    inputs = {"prices": real.PRICES, "sectors": real.SECTORS, "factors": real.FACTORS}
    options = [f"--set=data.{name}={path}" for name, path in inputs.items()]
    assert cli("run", "--direct", "-w", folder, "--start", "2007-01-01", *options).code == 0
    return Workspace(folder).release()


def number(text):
    """Of `fell 1.2%`, `was flat` or `+1.2%`."""
    if text.endswith("flat"):
        return 0.0
    return round(float(text.replace("rose ", "").replace("fell ", "-").rstrip("%")) / 100, 3)


def decoded(table, dates):
    words = {name: pd.Index(table["texts"][name])[codes] for name, codes in table["words"].items()}
    numbers = pd.DataFrame(table["numbers"], dtype=float)
    return dict(list(numbers.assign(**words).groupby(dates[table["day"]])))


class Screen:
    """One day as the page shows it. Each method checks one kind of sentence."""

    def __init__(self, day, rows, leaders, stocks, curves):
        self.day, self.leaders, self.stocks, self.curves = day, leaders, stocks, curves
        self.rows = rows.set_index("sector")
        self.sectors = self.rows.drop(index="Market")
        self.high = self.sectors.query("percentile >= 98 and level >= 1")
        self.stressed = set(self.rows.index[self.rows["state"].str.endswith("stress")])

    def check(self, story):
        self.verdict(story["verdict"])
        names = [name for name, _ in story["points"]]
        assert names[:2] == ["Factors:", (self.high if len(self.high) else self.sectors).index[0]]
        assert "Largest moves:" in names
        assert ("Under stress:" in names) == bool(self.stressed)
        kinds = {"Factors:": self.factors, "Largest moves:": self.movers}
        kinds |= {"Under stress:": self.stress} | dict.fromkeys(self.sectors.index, self.sector)
        for name, rest in story["points"]:
            assert not re.search(r"\b(calm|ordinary|elevated|lasting|nan)\b", rest)
            kinds.get(name, self.industry)(name, rest)
        for name, row in self.rows.iterrows():
            self.row(name, row)

    def row(self, name, row):
        own = self.stocks if name == "Market" else self.stocks[self.stocks["sector"] == name]
        assert row["return"] == pytest.approx(own["return"].mean(), abs=0.000501)
        way = row["cause"].split()[0]
        assert {"rose": row["return"] > 0, "held": row["return"] <= 0}.get(way, True)
        assert {"fell": row["return"] < 0, "lagged": row["return"] >= 0}.get(way, True)
        assert way == "one" or (way == "quiet") == (row["level"] < 1)
        if way == "many" and len(own) >= 5:
            assert own["contribution"].max() < own["contribution"].sum() / 3
        assert (row["state"] == "lasting stress") == (row["stress_days"] > 10)

    def verdict(self, text):
        found = re.fullmatch(
            rf"Stocks {CHANGE} on average; (?P<who>.*?) stands? out(?: through (?P<stock>\S+?))?"
            r"(?:, (?P<most>[\w ]+) most)?"
            r"(?:, (?:and|but) (?P<stressed>.*) (?:is|are) under stress)?\.",
            text,
        )
        market = self.rows.loc["Market"]
        assert number(found["change"]) == market["return"]
        if counted := re.fullmatch(r"(?:all|(\d+) of) (\d+) sectors", found["who"]):
            assert int(counted[2]) == len(self.sectors)
            assert int(counted[1] or counted[2]) == len(self.high)
            assert found["most"] == self.high.index[0]
        elif len(self.high):
            assert self.names(found["who"]) == set(self.high.index)
        else:
            alone = market["percentile"] >= 98 and market["level"] >= 1
            assert found["who"] == ("the market as a whole" if alone else "no sector")
        if found["stock"]:
            assert self.high["cause"].tolist() == [f"one stock: {found['stock']}"]
        if counted := re.fullmatch(r"(\d+) sectors", found["stressed"] or ""):
            assert int(counted[1]) == len(self.stressed - {"Market"})
        else:
            assert self.names(found["stressed"]) == self.stressed

    def factors(self, _, text):
        found = re.fullmatch(
            r"market (\S+), size (\S+), value (\S+); net of them, the market's level is "
            rf"{HEIGHT}(?:: (?P<why>.*))?\.",
            text,
        )
        official = real.factors().loc[self.day, ["Mkt-RF", "SMB", "HML"]].tolist()
        assert list(map(number, found.groups()[:3])) == pytest.approx(official, abs=0.000501)
        self.height("Market", "level", found)
        if found["why"]:
            self.cause("Market", found["why"])

    def sector(self, name, text):
        found = re.fullmatch(
            rf"{CHANGE}, with (?P<which>a level of|the highest sector level,) {HEIGHT}: "
            r"(?P<why>.*?)(, on a suspect price)?\.",
            text,
        )
        assert number(found["change"]) == self.rows["return"][name]
        if "highest" in found["which"]:
            assert self.rows["level"][name] == self.sectors["level"].max()
        self.height(name, "level", found)
        self.cause(name, found["why"])

    def cause(self, name, text):
        label = self.rows["cause"][name]
        top = self.leaders[self.leaders["sector"] == name].iloc[0]
        if stock := re.search(r"(\S+) \((\S+)\) (?:alone makes up|with) (\d+)% of it", text):
            assert (stock[1], number(stock[2])) == (top["ticker"], top["return"])
            assert int(stock[3]) == round(100 * top["share"])
        if "alone" in text:
            assert label == f"one stock: {top['ticker']}"
        else:
            wording = {"many moved apart": "many stocks moved apart", "quiet": "less than expected"}
            assert wording.get(label, label) in text

    def height(self, name, column, found):
        level, text = float(found["level"]), found["height"] or ""
        assert level == self.rows[column][name]
        before = self.curves[column][name][: self.day].iloc[:-1]
        date = re.search(DATE, text)
        if text.startswith("after"):
            assert float(text.split()[1]) == before.iloc[-1] >= level
        elif text.startswith("down"):
            assert float(text.split()[2]) == before[date[0]] > level
        elif date:
            assert before[date[0]] >= level
            assert not (before[date[0] :].iloc[1:] >= level).any()
        elif text:
            assert before.max() < level

    def industry(self, name, text):
        found = re.fullmatch(
            rf"{CHANGE}, with a level of (?P<level>\S+): its (?P<n>\d+) stocks (?P<way>.*), "
            r"and account for (?P<share>\d+)% of the level of (?P<sector>.*)\.",
            text,
        )
        sector = self.stocks[self.stocks["sector"] == found["sector"]]
        own = sector[sector["industry"] == name]
        squares = own["contribution"]
        assert number(found["change"]) == round(own["return"].mean(), 3)
        assert (int(found["n"]), found["level"]) == (len(own), f"{squares.mean() ** 0.5:.2f}")
        assert int(found["share"]) == round(100 * squares.sum() / sector["contribution"].sum())
        assert found["way"].split()[0] != ("rose" if own["return"].mean() < 0 else "fell")

    def movers(self, _, text):
        named = re.findall(r"(?:^|, )([A-Z.-]+) \(.*?\) ([-+][\d.]+%)", text)
        returns = real.returns().loc[self.day, self.stocks["ticker"]]
        assert [number(change) for _, change in named] == [round(returns[t], 3) for t, _ in named]
        largest = returns.abs().nlargest(4).tolist()
        assert [abs(returns[ticker]) for ticker, _ in named] == pytest.approx(largest)

    def stress(self, _, text):
        found = re.fullmatch(
            r"(?P<names>[^;]*?)(?:; (?P<first>.*)|,) for (?P<days>\d+) trading days?, "
            rf"since (?P<since>{DATE}), with a 65-day level of {HEIGHT}\.",
            text,
        )
        assert self.names(found["names"]) == self.stressed
        [name] = self.names(found["first"] or found["names"])
        days = len(self.curves["level"][found["since"] : self.day])
        assert int(found["days"]) == self.rows["stress_days"][name] == days
        self.height(name, "level_smooth", found)

    def names(self, text):
        return set(re.split(", | and ", text.replace("the market", "Market"))) if text else set()


def check_year(release, last_day):
    """Returns the stories of the days on the page of `last_day`."""
    snapshot = Snapshot.of(release, pd.Timestamp(last_day))
    data = re.search('id="data">(.*?)</script>', render_page(Analysis(snapshot)))[1]
    year = json.loads(data)["pastYear"]
    dates = pd.DatetimeIndex(year["dates"])
    rows, leaders = decoded(year["rows"], dates), decoded(year["leaders"], dates)
    stocks = snapshot.history.contributions(dates[0]).merge(snapshot.history.companies)
    curves = {name: by_sector(release.index, name).round(2) for name in ("level", "level_smooth")}
    for (day, own), story in zip(stocks.groupby("date"), year["stories"], strict=True):
        try:
            Screen(day, rows[day], leaders[day], own, curves).check(story)
        except (AssertionError, TypeError) as error:
            error.add_note(f"{day:%F}: {story}")
            raise
    return year["stories"]


@pytest.mark.parametrize("last_day", ["2009-03-31", "2018-12-31", "2020-09-02"])
def test_no_sentence_of_a_year_contradicts_its_table(release, last_day):
    assert len(check_year(release, last_day)) == 253


@pytest.mark.parametrize(
    ("day", "words"),
    [
        ("2008-10-13", ["Stocks rose 11.2%", "market +11.4%", "MS (Morgan Stanley) +87.0%"]),
        ("2018-07-26", ["FB (-19.0%) alone", "NLSN (-25.2%) alone", "Industries) -17.5%"]),
        ("2020-03-09", ["Stocks fell 8.9%", "Energy fell 26.6%", "& Production fell 33.9%"]),
        ("2020-03-24", ["Stocks rose 11.5%", "market +9.3%", "Utilities rose 10.6%"]),
    ],
)
def test_well_known_days_are_told_as_they_were(release, day, words):
    analysis = Analysis(Snapshot.of(release, pd.Timestamp(day)))
    text = " ".join(summarise(analysis).sentences)
    assert [phrase for phrase in words if phrase not in text] == []
    market, highest, *_ = table_lines(analysis)
    assert f"{market.numbers[0][1:]} on average" in text
    assert re.search(
        f"{highest.name} \\w+ {highest.numbers[0][1:]}, .*? {highest.numbers[1]}", text
    )


def test_a_jump_beyond_the_band_is_not_within_the_outlook(release):
    today = Analysis(Snapshot.of(release, pd.Timestamp("2016-07-05"))).today.set_index("sector")
    assert today.loc["Health Care", ["top_ticker", "verdict"]].tolist() == [
        "DHR",
        "above, by jumps",
    ]
    within = today[today["verdict"] == "within"]
    assert within["level"].between(within["expected_lower"], within["expected_upper"]).all()
