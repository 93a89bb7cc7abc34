import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from sector_xi.correlations.links import innovations
from sector_xi.index.aggregation import by_sector
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.report.states import with_causes
from sector_xi.report.summary import summarise
from sector_xi.simulate import simulate_market
from tests.support.projects import Project

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
BY_SEVERITY = ["calm", "ordinary", "elevated", "below", "within", "above, by jumps", "above"]
BY_SEVERITY += ["far above"]
pytestmark = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("CI"), reason="no Chromium on PATH"
)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    """Opens a report, and fails the test on any console error or request."""
    context, complaints = browser.new_context(), []

    def open_report(project, width=1440):
        page, address = context.new_page(), (project.latest / "report.html").as_uri()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: request.url == address or complaints.append(request.url))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert complaints == []


def analysis_of(project):
    return Analysis(Snapshot.of(project.release))


def cells(page, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.eval_on_selector_all(f"{table} tbody tr", script)


def number(text):
    return float(text.replace("\u2212", "-").rstrip("%") or "nan")


def traces(page, chart):
    return page.evaluate(f"document.getElementById('{chart}').data")


def press(page, switch, value):
    page.click(f'[data-switch="{switch}"] [value="{value}"]')


def test_today_shows_the_store_on_the_first_screen(visit, published):
    page, index = visit(published), published.index
    since = index.query("status == 'provisional'")["date"].min()
    assert page.inner_text("#status") == f"Provisional since {since.day} {since:%b %Y}"
    box = page.locator("#today-table").bounding_box()
    assert box["y"] + box["height"] < 900
    assert page.eval_on_selector_all(
        ".scroll", "all => all.every(e => e.scrollWidth <= e.clientWidth)"
    )
    rows = cells(page, "#today-table")
    assert len(rows) == page.locator("#today-table svg").count() == 12
    analysis, returns = analysis_of(published), published.market.returns.iloc[-1]
    today = analysis.today.set_index("sector")
    bands = analysis.outlook.forecasts.query("horizon == 5").set_index("sector")
    for sector, _, change, level, _, percentile, cause, verdict, band, smooth, month, _ in rows:
        history = index[index["sector"] == sector]
        levels, smoothed = history["level"].to_numpy(), history["level_smooth"].to_numpy()
        assert (level, smooth) == (f"{levels[-1]:.2f}", f"{smoothed[-1]:.2f}")
        assert number(percentile) == round(100 * np.mean(levels <= levels[-1]))
        assert number(month) == round(100 * (smoothed[-1] / smoothed[-22] - 1), 1)
        own = returns if sector == "Market" else returns[published.market.sectors == sector]
        assert number(change) == round(100 * own.mean(), 1)
        assert [cause, verdict] == today.loc[sector, ["cause", "verdict"]].tolist()
        assert band == "{lower:.2f}\u2013{upper:.2f}".format(**bands.loc[sector])
    assert re.search(f"{rows[1][0]} .*level.* {rows[1][3]}", page.inner_text(".lead"))


@pytest.mark.long
def test_every_column_sorts_both_ways(visit, published):
    page, forecasts = visit(published), analysis_of(published).outlook.forecasts
    ahead = forecasts.query("horizon == 5").set_index("sector")["forecast"]
    for column, heading in enumerate(page.locator("#today-table thead th").all()):
        for _ in range(2 * heading.locator("button").count()):
            heading.locator("button").click()
            market, *rows = cells(page, "#today-table")
            values = [row[column].lower() for row in rows]
            if column == 8:
                values = [ahead[row[0]] for row in rows]
            elif column in (1, 7):
                values = [BY_SEVERITY.index(value) for value in values]
            elif column not in (0, 6):
                values = list(map(number, values))
            assert values == sorted(
                values, reverse=heading.get_attribute("aria-sort") == "descending"
            )
            assert market[0] == "Market"


@pytest.mark.long
def test_portfolios_sort_beside_one_whose_risk_is_withheld(visit, project):
    books = "portfolio,ticker,weight\nbig,S01,2\nbig,S02,-2\nlost,ZZZ,1\nsmall,S01,1\nsmall,S02,-1"
    (project.folder / "books.csv").write_text(books)
    project.run("--set", f"data.portfolios={project.folder / 'books.csv'}")
    page = visit(project)
    for order in (["big", "small", "lost"], ["small", "big", "lost"]):
        page.click("#portfolio-risk >> text=Yearly volatility")
        assert [row[0].split()[0] for row in cells(page, "#portfolio-risk")] == order


@pytest.mark.long
def test_history_controls(visit, published):
    page = visit(published)
    styles = {(trace["line"]["color"], trace["line"]["dash"]) for trace in traces(page, "curves")}
    assert len(styles) == 12
    shapes = page.evaluate("document.getElementById('curves').layout.shapes")
    assert [shape["name"] for shape in shapes] == ["neutral", "provisional"]
    terms = published.release.table("contributions")
    terms = pd.concat([terms, terms.assign(sector="Market")])
    e = (
        (terms["residual"] / terms["variance"] ** 0.5)
        .rename("e")
        .set_axis(pd.MultiIndex.from_frame(terms[["date", "sector"]]))
    )
    daily = e.groupby(["date", "sector"])
    curves = {
        "move": daily.mean().abs(),
        "dispersion": daily.std(ddof=0),
        "top": e.abs().groupby(["date", "sector"]).max() / daily.size() ** 0.5,
        "xi": (e**2).groupby(["date", "sector"]).sum() ** 0.5,
        "level": (e**2).groupby(["date", "sector"]).mean() ** 0.5,
    }
    for measure, values in curves.items():
        press(page, "measure", measure)
        expected = values.unstack().rolling(65).mean()
        for trace in traces(page, "curves"):
            np.testing.assert_allclose(trace["y"], expected[trace["name"]][trace["x"]], atol=0.0051)
    lengths = []
    for years in ("1", "5", "all"):
        press(page, "years", years)
        lengths.append(len(traces(page, "curves")[0]["x"]))
    assert 260 <= lengths[0] <= 263 < lengths[1] == lengths[2]
    page.click("#legend >> text=Energy")
    *others, energy = traces(page, "curves")
    assert (energy["name"], len({trace["line"]["color"] for trace in others})) == ("Energy", 1)
    fan = {trace["name"]: trace["y"][-3:] for trace in traces(page, "fan")}
    outlook = analysis_of(published).outlook.forecasts.query("sector == 'Energy'")
    for name in ("lower", "forecast", "upper"):
        np.testing.assert_allclose(fan[name], outlook[name], atol=0.0051)
    monthly = by_sector(published.index, "level")["Market"].resample("ME").mean()
    np.testing.assert_allclose(np.exp(traces(page, "heat-map")[0]["z"][-1]), monthly, atol=0.0051)


@pytest.mark.long
def test_correlation_controls(visit, published):
    page, levels = visit(published), by_sector(published.index, "level").drop(columns="Market")
    assert page.inner_text('[data-switch="basis"] [aria-pressed="true"]') == "Typical level"
    typical = by_sector(published.index, "level_typical").drop(columns="Market")
    assert number(cells(page, "#matrix")[0][2]) == round(typical.corr("spearman").iloc[0, 1], 2)
    assert page.locator("#matrix .marked").count() == 0
    press(page, "basis", "level")
    assert page.inner_text('[data-switch="method"] [aria-pressed="true"]') == "Pearson"
    for window, days in (("year", 252), ("recent", 65), ("all", len(levels))):
        for method in ("spearman", "pearson"):
            press(page, "window", window)
            press(page, "method", method)
            expected = levels[-days:].corr(method).mask(np.eye(11, dtype=bool)).round(2)
            np.testing.assert_allclose(
                [list(map(number, row[1:])) for row in cells(page, "#matrix")], expected
            )
            circled = (expected >= 0.45).sum(axis=None) if method == "pearson" else 0
            assert page.locator("#matrix .marked").count() == circled
    assert page.is_hidden('[data-switch="intervals"]')
    page.click("#changes summary")
    page.wait_for_selector("#average .main-svg")
    pair, before, now, *_ = cells(page, "#changed-pairs")[0]
    first, second = (innovations(typical, 317)[name] for name in pair.split(" and "))
    assert number(now) == round(first[-65:].corr(second), 2)
    assert number(before) == round(first[-317:-65].corr(second), 2)


@pytest.mark.long
def test_drivers_tails_and_health(visit, awkward):
    page = visit(awkward)
    market = awkward.index.query("sector == 'Market'").nlargest(20, "level")
    for part in ("#extreme-days", "#tail-table", "#models dl", "#stock-record"):
        assert page.is_hidden(part)
    page.click("nav >> text=Extremes")
    page.click("#tails summary")
    extreme = cells(page, "#extreme-days")
    assert [pd.Timestamp(row[0]) for row in extreme] == market["date"].tolist()
    assert [row[2].split(":")[0] for row in extreme] == with_causes(market)["cause"].tolist()
    assert extreme[0][2] == "one stock: <b>R&D</b>"
    assert page.locator("#extreme-days tbody tr:visible").count() == 20
    stored = awkward.release.table("tails")
    shared, total = stored["shared_leptokurtosis"], stored["mae_leptokurtosis"]
    shown = [[number(row[n]) for n in (1, 2, 4)] for row in cells(page, "#tail-table")]
    single = (total - shared).clip(lower=0)
    np.testing.assert_allclose(shown, np.c_[shared, single, total], atol=0.051)
    assert page.locator("#tail-table .plot").count() == len(stored)
    page.click("#corrections summary")
    assert "</script>,2020-09-22,drop" in page.inner_text("#corrections pre")


@pytest.mark.parametrize("width", [1440, 390])
@pytest.mark.long
def test_choosing_a_sector_shows_its_leading_stocks(visit, stormy, width):
    page = visit(stormy, width)
    assert page.locator(".leaders:visible").count() == 0
    rows = stormy.history.contributions(stormy.market.returns.index[-65])
    for sector in ("Materials", "Energy"):
        page.click(f"#today-table >> text={sector}")
        own = rows[rows["sector"] == sector]
        for table, days in ((".latest", own[own["date"] == own["date"].max()]), (".lasting", own)):
            sums = days.groupby("ticker")["contribution"].sum()
            shares = 100 * (sums / sums.sum()).nlargest(5)
            shown = cells(page, f".leaders:not([hidden]) {table}")
            assert [row[0] for row in shown] == [f"{name} Company {name}" for name in shares.index]
            np.testing.assert_allclose([number(row[3]) for row in shown], shares, atol=0.5)
    industries = cells(page, ".leaders:not([hidden]) .industries")
    stocks = {row[0]: row[4] for row in industries}
    assert stocks == {"<b>Airlines</b>": "4", "Retail": "4", "No industry": "2"}
    assert sum(number(row[3]) for row in industries) == pytest.approx(100, abs=1.5)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.click(".leaders:visible >> text=Close")
    assert page.locator(".leaders:visible").count() == 0
    assert "<b>Airlines</b>" in page.inner_text("#theme-1 h3")
    assert "Portfolio mine" not in page.inner_text("#portfolios")
    assert page.locator("#portfolios li").count() == 2


@pytest.mark.long
def test_choosing_a_day_shows_the_first_screen_of_that_days_report(visit, stormy):
    page, dates = visit(stormy), stormy.market.returns.index
    for day in dates[[-252, -3]]:
        page.fill("#day", f"{day:%F}")
        assert f"{day.day} {day:%B %Y}" in page.inner_text("#day-shown")
        then = Analysis(Snapshot.of(stormy.release, day))
        told = page.locator("#day-story .lead > *").all_inner_texts()
        assert told == summarise(then).sentences[: len(told)]
        assert len(told) >= 4
        assert page.locator(".lead:visible").count() == 1
        shown = cells(page, "#day-table")
        for cell, row in zip(shown, then.today.to_dict("records"), strict=True):
            sector, state, change, level, _, percentile, cause, smooth, month = cell
            assert (level, smooth) == (f"{row['level']:.2f}", f"{row['level_smooth']:.2f}")
            assert (sector, cause) == (row["sector"], row["cause"])
            assert number(change) == round(100 * row["return"], 1)
            assert number(percentile) == round(row["percentile"])
            assert number(month) == round(100 * row["month_change"], 1)
            assert state in (row["state"], f"lasting stress {row['stress_days']:.0f} days")
        page.click("#day-table >> text=Energy")
        stocks = stormy.history.contributions(day, day).query("sector == 'Energy'")
        leading = stocks.nlargest(5, "contribution")
        assert [(row[0], number(row[1])) for row in cells(page, "#day-leaders")] == [
            (f"{ticker} Company {ticker}", round(100 * change, 1))
            for ticker, change in leading[["ticker", "return"]].to_numpy()
        ]
    saturday = dates[-20] + pd.offsets.Week(weekday=5)
    page.fill("#day", f"{saturday:%F}")
    assert re.match("Friday.*the last before that date", page.inner_text("#day-shown"))
    page.click("#day-after")
    assert page.inner_text("#day-shown").startswith("Monday")
    page.click("#day-latest")
    assert page.is_visible("#today-table")
    assert not page.is_visible("#day-table")


@pytest.mark.long
def test_a_long_history_has_intervals_for_the_whole_period_only(visit, tmp_path):
    project = Project(tmp_path / "long", simulate_market(12, 3, 3800, start="2001-01-02"))
    project.run("--mode", "full-sample", "--set", "volatility.model=constant")
    page = visit(project)
    page.click("text=90% intervals")
    estimate, low, _, high = cells(page, "#matrix")[0][2].split()
    assert number(low) < number(estimate) < number(high)
    press(page, "window", "year")
    assert page.is_hidden('[data-switch="intervals"]')
    assert "no interval" not in page.inner_text("#matrix")


def test_names_stay_text(visit, awkward):
    page = visit(awkward)
    assert page.inner_text("h1") == "<i>Risk</i>"
    for part in ("#today-table", "#legend", "#heat-map", "#matrix", "#leaders", "#tails"):
        assert all(name in page.text_content(part) for name in awkward.names), part
    curve = [trace["name"] for trace in traces(page, "curves")].index("&lt;b&gt;R&amp;D&lt;/b&gt;")
    page.evaluate(f"Plotly.Fx.hover('curves', [{{curveNumber: {curve}, pointNumber: 5}}])")
    assert "<b>R&D</b>" in page.text_content("#curves .hoverlayer")


@pytest.mark.parametrize(
    ("sectors", "options", "expected"),
    [
        (1, [], "need two sectors"),
        (40, [], "of 780 pairs"),
        (3, ["--start", "2020-08-15"], "too short to smooth"),
        (3, ["--start", "2020-09-22"], "1 day"),
    ],
)
@pytest.mark.long
def test_unusual_shapes_give_a_sensible_page(visit, tmp_path, sectors, options, expected):
    project = Project(tmp_path / "shape", simulate_market(3 * sectors, sectors, 450))
    project.run("--set", "volatility.model=constant", *options)
    page = visit(project, 390)
    page.evaluate("document.querySelectorAll('.fold').forEach(fold => fold.open = true)")
    text = page.inner_text("main")
    assert expected in text
    assert not {"nan", "NaN", "None", "undefined", "null", "inf"} & set(text.split())
    assert len(traces(page, "curves")) == sectors + 1
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.set_viewport_size({"width": 1440, "height": 900})
    assert page.evaluate("document.documentElement.scrollWidth") <= 1440


@pytest.mark.long
def test_a_past_day_has_its_own_suspect_prices(visit, project):
    prices = project.market.prices
    prices.loc["2020-09-01":, "S03"] /= 2
    project.write(prices=prices)
    project.run()
    page = visit(project)
    assert "suspect" not in page.inner_text("#today").lower()
    page.fill("#day", "2020-09-01")
    assert re.match("Suspect price S03 .* 2020-09-01", page.inner_text("#day-story .notice"))
    page.click("#day-table >> text=Energy")
    assert cells(page, "#day-leaders")[0][0] == "S03 suspect"


@pytest.mark.long
@pytest.mark.parametrize("width", [390, 820, 1024, 1366])
def test_the_state_is_beside_the_name_at_any_width(visit, stormy, width):
    page = visit(stormy, width)
    box = page.locator("#today-table .state.lasting:visible").bounding_box()
    assert box["x"] + box["width"] < width / 2
    overflow = page.eval_on_selector("#today .scroll", "e => e.scrollWidth - e.clientWidth")
    assert overflow == 0 or width == 390


@pytest.mark.long
def test_a_zoom_outlasts_the_choice_of_a_sector_but_not_of_a_period(visit, published):
    page, shown = visit(published), "document.getElementById('curves').layout.xaxis.range"
    whole = page.evaluate(shown)
    page.locator("#curves").scroll_into_view_if_needed()
    box = page.locator("#curves").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 200, steps=5)
    page.mouse.up()
    zoomed = page.evaluate(shown)
    page.click("#legend >> text=Energy")
    press(page, "measure", "move")
    assert page.evaluate(shown) == zoomed != whole
    press(page, "years", "5")
    assert page.evaluate(shown) == whole


@pytest.mark.long
def test_the_focus_shows_inside_a_pressed_switch(visit, published):
    page = visit(published)
    page.focus('[data-switch="measure"] [value="move"]')
    page.keyboard.press("Shift+Tab")
    style = page.evaluate("({...getComputedStyle(document.activeElement)})")
    assert (style["outlineColor"], style["outlineOffset"]) == ("rgb(230, 159, 0)", "-3px")


@pytest.mark.long
def test_prints_within_the_page(visit, published):
    page = visit(published)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    widths = page.eval_on_selector_all(
        "table, .main-svg", "all => all.map(e => e.getBoundingClientRect().width)"
    )
    assert max(widths) <= 700
    fan = page.locator("#fan .main-svg").first.bounding_box()
    assert fan["y"] + fan["height"] <= page.locator("#legend").bounding_box()["y"]
    assert page.is_hidden("#day")
    assert page.is_visible("#tail-table")
