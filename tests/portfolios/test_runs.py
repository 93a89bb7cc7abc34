"""Portfolios' risk in a workspace: the stored view, the report, the command and the alerts."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from sector_xi.portfolios import explain_risk, forecast_risk
from sector_xi.portfolios.risk_view import RISK_TYPES
from sector_xi.report.analysis import Analysis
from sector_xi.report.snapshot import Snapshot
from sector_xi.simulate import simulate_market
from tests.support.projects import Project, cli

FUND = {"S01": 4e6, "S07": 3e6, "S13": 2e6}
FILES = {
    "fund": "ticker,market value\nS01,4000000\nS07,3000000\nS13,2000000\nCash,1000000\n",
    "pair": "ticker,weight\nS02,0.5\nS08,-0.5\n",
    "triple": "ticker,weight\nS02,1.5\nS08,-1.5\n",
    "index": "ticker\n" + "".join(f"S{number:02}\n" for number in range(1, 19)),
}
CRASH = pd.Timestamp("2020-09-17")
without_page = pytest.mark.without_page


def with_books(project, notify=""):
    for name, text in FILES.items():
        (project.folder / f"{name}.csv").write_text(text)
    books = 'portfolios = ["fund.csv", "pair.csv", "triple.csv"]\nbenchmark = "index.csv"\n'
    config = project.config.read_text().replace("[data]\n", f"[data]\n{books}")
    project.config.write_text(f"{config}[notify]\n{notify}\n")
    return project


def crash(project, market=-0.06, stock=0.0):
    """The market falls, and `stock` is added to the return of S01."""
    returns, factors = project.market.returns.copy(), project.market.factors.copy()
    returns.loc[CRASH] += market - factors.loc[CRASH, "Mkt-RF"]
    returns.loc[CRASH, "S01"] += stock
    factors.loc[CRASH, "Mkt-RF"] = market
    prices = project.market.prices.copy()
    prices.iloc[1:] = 100 * (1 + returns).cumprod()
    project.write(prices=prices, factors=factors)


def today(project):
    return Analysis(Snapshot.of(project.release)).portfolios


@pytest.fixture(scope="module")
def desk(tmp_path_factory, market):
    project = with_books(Project(tmp_path_factory.mktemp("desk") / "project", market))
    project.write(factors=market.factors[:"2020-08-31"])
    project.run()
    return project


def test_the_stored_figures_are_the_library_s_in_money(desk, market):
    stored = desk.history.portfolio_risk.query("portfolio == 'fund'").reset_index(drop=True)
    own = forecast_risk(desk.history, pd.Series(FUND, name="fund"))
    pd.testing.assert_frame_equal(stored[own.columns], own, rtol=1e-9)
    assert (stored["base"] == 1e7).all()
    np.testing.assert_allclose(stored["yearly_volatility"], own["volatility_21"] * 252**0.5)

    benchmark = pd.Series(1e7 / 18, market.returns.columns)
    active = forecast_risk(desk.history, FUND, benchmark)
    np.testing.assert_allclose(stored["tracking_error"], active["volatility"], rtol=1e-9)
    returns = market.returns.loc[stored["date"].iloc[0] :]
    slope = np.polyfit(returns @ benchmark, returns[list(FUND)] @ pd.Series(FUND), 1)[0]
    assert stored["beta"].mean() == pytest.approx(slope, abs=0.1)

    residuals = desk.history.contributions(desk.history.day).set_index("ticker")["residual"]
    day = stored.iloc[-2]
    own_part = residuals[list(FUND)] @ pd.Series(FUND)
    assert day["return"] - day["factor_return"] == pytest.approx(own_part)


def test_the_stored_parts_add_up_to_the_volatility_and_the_tracking_error(desk):
    rows = today(desk).risk.today
    sums = desk.history.portfolio_parts.groupby(["portfolio", "by"])[["part", "tracking_part"]]
    for (name, _), (part, tracking) in sums.sum(min_count=1).iterrows():
        assert part == pytest.approx(rows[name]["volatility"])
        assert tracking == pytest.approx(rows[name]["tracking_error"], nan_ok=True)
    own = explain_risk(desk.history, FUND).stocks.set_index("name")["part"]
    stored = desk.history.portfolio_parts.query("portfolio == 'fund'").set_index("name")["part"]
    np.testing.assert_allclose(stored[own.index], own)


def test_the_worst_days_and_the_track_record(desk, market):
    history = desk.history
    results = market.returns.loc[history.index["date"].min() :, list(FUND)] @ pd.Series(FUND)
    worst = history.portfolio_worst_days.query("portfolio == 'fund'").set_index("date")["return"]
    assert worst.to_dict() == pytest.approx(results.nsmallest(5).to_dict())

    for row in history.portfolio_record.to_dict("records"):
        days = history.portfolio_risk.query("portfolio == @row['portfolio']")[:-1]
        beyond = int((days["return"] < -days["var_99"]).sum())
        assert (row["days"], row["beyond_var"]) == (len(days), beyond)
        test = stats.binomtest(beyond, len(days), 0.01, "greater")
        assert row["p_value"] == pytest.approx(test.pvalue)


def test_size_counts_on_the_page_in_the_files_and_in_the_workbook(desk):
    view = today(desk).risk
    pair, triple, fund = (view.today[name] for name in ("pair", "triple", "fund"))
    assert (pair["base"], triple["base"]) == (1, 1)
    assert triple["var_99"] == pytest.approx(3 * pair["var_99"])
    assert f"99% VaR {fund['var_99'] / 1e7:.2%} ({fund['var_99']:,.0f})" in view.headline("fund")
    assert f"{fund['var_99']:,.0f}" in (desk.latest / "report.html").read_text()
    for name in RISK_TYPES:
        assert len(pd.read_csv(desk.latest / f"{name}.csv")) == len(view.tables[name]) > 0
    sheet = openpyxl.load_workbook(desk.latest / "report.xlsx")["Portfolio risk"]
    assert pytest.approx(fund["var_99"]) in [cell for row in sheet.values for cell in row]


def test_an_earlier_day_s_report_knows_nothing_later(desk):
    day = pd.Timestamp("2020-07-31")
    then = Analysis(Snapshot.of(desk.release, day)).portfolios.risk
    assert then.tables["portfolio_worst_days"]["date"].max() <= day
    last = then.tables["portfolio_risk"].query("portfolio == 'fund'").iloc[-1]
    stored = desk.history.portfolio_risk.query("portfolio == 'fund'").set_index("date")
    assert np.isnan(last["return"])
    assert last["var_99"] == pytest.approx(stored["var_99"]["2020-08-03"], rel=1e-9)


def test_the_command_tries_a_trade_without_a_run(desk, tmp_path):
    def risk(text, *more):
        (tmp_path / "trade.csv").write_text(text)
        return cli("risk", tmp_path / "trade.csv", "-w", desk.folder, *more)

    fund = today(desk).risk.today["fund"]
    same = risk(FILES["fund"])
    assert all(f"{fund[name]:,.0f}" in same.out for name in ("var_99", "yearly_tracking_error"))
    tracking = risk(FILES["fund"], "--benchmark", desk.folder / "fund.csv").out
    assert " 0.00% (0) a year" in tracking
    later = risk("date,ticker,value\n2020-01-02,S01,1000\n2031-01-02,S02,7000\n").out
    assert ("net value, 7,000" in later, "S01" in later) == (True, False)
    unknown = risk("ticker,weight\nS01,50\nZZZ,50\n")
    assert "withheld: 50% of the holdings have a model" in unknown.out
    assert "value at risk" not in unknown.out
    broken = risk("ticker,weight\nS01,many\n")
    assert (broken.code, "'many' is not a number" in broken.err) == (2, True)
    assert risk(FILES["fund"], "--date", "2020-03-10").code == 2
    assert desk.release.manifest.release == 1


@pytest.mark.parametrize(
    ("text", "base"),
    [
        ("ticker,weight\nS01,60\nS02,40", "net value, 100"),
        ("ticker,weight\nS01,3\nS02,5", "net value, 8"),
        ("ticker,weight\nS01,130\nS02,-30", "capital, 100"),
        ("ticker,weight\nS01,2\nS02,-2", "capital, 1"),
        ("ticker,weight\nS01,2%\nS02,-2%", "capital, 100"),
        ("ticker,value\nS01,5000\nS02,-4900", "gross value, 9,900"),
        ("ticker,value\nS01,5000\nS02,-4900\nCash,3000", "net value, 3,100"),
        ("ticker,value\nS01,5000\nS02,5000\nCash,-9500", "gross value, 10,000"),
        ("ticker,value\nCash,2500", "net value, 2,500"),
        ("ticker,weight,market value\nS01,60%,6000\nS02,40%,4000", "net value, 10,000"),
    ],
)
def test_percentages_are_of_a_stated_base(desk, tmp_path, text, base):
    (tmp_path / "book.csv").write_text(text)
    assert f"of its {base}\n" in cli("risk", tmp_path / "book.csv", "-w", desk.folder).out


def test_weights_without_values_are_not_riskless_among_others_that_have_them(desk, tmp_path):
    lines = [f"2020-08-{day},S01,60,6000\n2020-08-{day},S02,40,4000\n" for day in range(10, 30)]
    text = f"date,ticker,weight,value\n{''.join(lines)}2020-09-01,S01,70,\n2020-09-01,S02,30,\n"
    (tmp_path / "book.csv").write_text(text)
    expected = forecast_risk(desk.history, {"S01": 0.7, "S02": 0.3})["var_99"].iloc[-1]
    assert f" {expected:.2%}\n97.5%" in cli("risk", "book.csv", "-w", desk.folder).out


def test_a_bond_or_an_option_is_no_cash_and_not_its_stock(desk, tmp_path):
    (tmp_path / "book.csv").write_text(
        "ticker,asset class,market value\nS01,Equity,8000\nS01,Option,2000\nUSD,Cash,5000\n"
    )
    out = cli("risk", "book.csv", "--benchmark", "book.csv", "-w", desk.folder).out
    assert ("80.0% of the holdings" in out, " 0.00% (0) a year" in out) == (True, True)


@without_page
def test_evening_by_evening_equals_a_backfill(desk, project):
    with_books(project)
    for end, factors in (("08-28", "07-31"), ("08-31", "07-31"), ("09-22", "08-31")):
        project.write(factors=project.market.factors[: f"2020-{factors}"])
        project.run("--end", f"2020-{end}")
    for name in RISK_TYPES:
        pd.testing.assert_frame_equal(project.release.table(name), desk.release.table(name))


@without_page
def test_a_book_has_the_same_risk_without_a_benchmark(desk, project):
    (project.folder / "fund.csv").write_text(FILES["fund"])
    project.write(factors=project.market.factors[:"2020-08-31"])
    project.run("--set", f"data.portfolios={project.folder / 'fund.csv'}")
    alone, beside = project.history.portfolio_risk, desk.history.portfolio_risk
    np.testing.assert_allclose(alone["var_99"], beside.query("portfolio == 'fund'")["var_99"])
    assert alone["tracking_error"].isna().all()


@without_page
def test_weights_that_begin_tomorrow_have_their_risk_in_the_table(project):
    (project.folder / "new.csv").write_text("date,ticker,value\n2020-09-23,S01,5000\n")
    out = project.run("--set", f"data.portfolios={project.folder / 'new.csv'}").out
    expected = forecast_risk(project.history, {"S01": 5000})["var_99"].iloc[-1]
    assert f"99% VaR {expected / 5000:.2%}" in out


@without_page
def test_the_command_skips_a_holiday_without_loading_the_calendar(project, monkeypatch):
    project.write(factors=project.market.factors[:"2020-08-31"])
    options = ("--end", "2020-09-04", "--mode", "full-sample", "--set", "data.calendar=XNYS")
    with_books(project).run(*options)
    monkeypatch.delattr("sector_xi.outlook.latest.sessions")
    out = cli("risk", project.folder / "fund.csv", "-w", project.folder).out
    assert "Volatility on 2020-09-08" in out


@without_page
def test_a_loss_with_the_market_is_not_told_as_one_stock_s_jump(project):
    crash(with_books(project), stock=0.05)
    out = project.run("--end", f"{CRASH:%F}").out
    row = today(project).today.set_index("portfolio").loc["fund"]
    assert (row["top_ticker"], row["cause"]) == ("S01", "fell with the factors")
    assert row["story"].startswith("it lost")
    assert "Portfolio fund lost" in out
    assert "jumped" not in cli("explain", f"{CRASH:%F}", "fund", "-w", project.folder).out


def test_a_result_says_that_it_lacks_a_hedge_without_prices(project):
    crash(with_books(project))
    (project.folder / "fund.csv").write_text("ticker,value\nS01,4000\nS07,3500\nSPY,-2500\n")
    out = project.run("--end", f"{CRASH:%F}").out
    stored = project.history.portfolio_risk.query("portfolio == 'fund'")
    assert stored["return_coverage"].iloc[-2] == pytest.approx(0.75)
    assert "on the 75% with prices, beyond its value at risk" in out
    assert "on the 75% with prices, 99% VaR" in out
    assert "on the 75% with prices</span>" in (project.latest / "report.html").read_text()
    assert "with prices" not in today(project).risk.headline("pair")


@without_page
def test_a_loss_beyond_the_value_at_risk_is_announced_once_and_withdrawn(project, messages):
    crash(with_books(project))
    project.write(factors=project.market.factors[:"2020-08-31"])
    project.run("--end", "2020-09-16")
    messages()
    project.run("--end", "2020-09-18")
    sent = messages()
    assert ("On 2020-09-17 portfolio fund lost" in sent, "pair" in sent) == (True, False)
    project.run("--end", "2020-09-18")
    (project.folder / "index.csv").write_text("ticker,weight\nS01,0.001\nCash,1\n")
    project.run("--end", "2020-09-21")
    assert messages() == ""
    project.write(prices=project.market.prices)
    project.run("--end", "2020-09-22", "--restate-from", "2020-09-01")
    sent = messages()
    assert "Withdrawn: the alert for the loss of portfolio fund on 2020-09-17" in sent
    assert "portfolio index" not in sent


@without_page
@pytest.mark.long
def test_a_limit_raises_one_alert_while_it_is_broken(project, messages):
    limits = (
        'var_limits = {fund = 50000, pair = "50%", fnud = 1}\ntracking_limits = {triple = "9%"}'
    )
    with_books(project, f"beyond_var = false\n{limits}")
    assert "names no portfolio: fnud" in project.run("--end", "2020-09-15").err
    sent = messages()
    assert "Portfolio fund has a value at risk of" in sent
    assert "over its limit of 0.50% (50,000)" in sent
    assert ("triple has a tracking error" in sent, "pair" in sent) == (True, False)
    project.run("--end", "2020-09-16")
    (project.folder / "fund.csv").write_text("ticker,market value\nS01,1000\n")
    project.run("--end", "2020-09-17")
    assert messages() == ""
    (project.folder / "fund.csv").write_text(FILES["fund"])
    (project.folder / "index.csv").unlink()
    project.run("--end", "2020-09-18")
    sent = messages()
    assert "Portfolio fund has a value at risk of" in sent
    assert "triple has a limit, and no tracking error" in sent


@without_page
@pytest.mark.long
def test_a_limit_that_cannot_be_checked_does_not_pass_for_kept(project, messages):
    with_books(project, "beyond_var = false\nvar_limits = {fund = 9e6, pair = 250000}")
    project.run("--end", "2020-03-20")
    assert "fund has a limit, and no value at risk" in messages()
    project.run("--end", "2020-04-21")
    sent = messages()
    assert "pair has a value at risk limit of 250,000, and holdings without money" in sent
    assert "fund" not in sent
    project.run("--end", "2020-04-21", "--set", 'notify.var_limits={pair = "0.1%"}')
    assert "over its limit of 0.10%" in messages()


@without_page
@pytest.mark.long
def test_the_alerts_of_sectors_cover_portfolios(tmp_path, messages):
    market = simulate_market(stocks=18, sectors=3, days=800, seed=1)
    days = market.returns.index
    market.returns.loc[days[-40] :, ["S02", "S08"]] *= 5
    market.returns.loc[days[-40], "S02"] = -0.2
    notify = "percentile = 99.5\nbeyond_expected = 1.2\nlasting_stress = true"
    project = with_books(Project(tmp_path / "project", market), notify)
    project.run("--end", f"{days[-41]:%F}")
    messages()
    project.run("--end", f"{days[-40]:%F}")
    sent = messages()
    assert "The level of portfolio pair rose to" in sent
    assert "The robust level of portfolio pair was" in sent
    project.run("--end", f"{days[-2]:%F}")
    assert "Stress: portfolio pair has been under stress" in messages()
    project.run("--end", f"{days[-1]:%F}")
    assert "Stress: portfolio pair" not in messages()


@pytest.mark.parametrize(
    "options",
    [
        ("--factors", "pca"),
        ("--factors", "none"),
        ("--set", "index.mode=full-sample"),
        ("--set", "index.end=2020-03-20"),
    ],
)
def test_odd_books_under_other_methods_and_on_a_short_history(project, options):
    with_books(project)
    (project.folder / "pair.csv").write_text(
        "portfolio,date,ticker,weight\nidle,,Cash,1\nlost,,ZZZ,1\nflat,,S01,1\nflat,,S01,-1\n"
        "late,2031-01-02,S01,1\nsold,2020-01-02,S01,1\nsold,2020-09-01,Cash,1\n"
    )
    project.run(*options)
    rows = today(project).risk.today
    if "index.end=2020-03-20" in options:
        assert rows == {}
        return
    assert "late" not in rows
    assert [rows[name]["var_99"] for name in ("idle", "flat", "sold")] == [0, 0, 0]
    assert (rows["lost"]["coverage"], np.isnan(rows["lost"]["var_99"])) == (0, True)
    assert rows["fund"]["bias"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("period", "a_year"), [("W-FRI", 52), ("ME", 12)])
def test_a_year_has_so_many_weeks_or_months(tmp_path, known, period, a_year):
    dates = pd.date_range(end="2020-12-31", periods=150, freq=period)
    known.returns.iloc[:150, :10].set_axis(dates).to_csv(tmp_path / "returns.csv")
    known.sectors[:10].rename_axis("ticker").rename("sector").to_csv(tmp_path / "sectors.csv")
    (tmp_path / "book.csv").write_text(FILES["pair"])
    inputs = ("--returns", "returns.csv", "--sectors", "sectors.csv", "--factors", "none")
    settings = ("--set", "data.portfolios=book.csv", "--set", "volatility.engine=batch")
    done = cli("run", "--direct", *inputs, *settings)
    assert done.code == 0, done.err
    last = pd.read_csv(tmp_path / "reports/latest/portfolio_risk.csv").iloc[-1]
    assert last["yearly_volatility"] == pytest.approx(last["volatility_21"] * a_year**0.5)
    assert last["volatility"] == pytest.approx(known.volatility({"S02": 0.5, "S08": -0.5}), rel=0.3)


@without_page
@pytest.mark.long
def test_a_rename_changes_no_risk_and_the_figures_reach_the_database(desk, project, monkeypatch):
    market = with_books(project).market
    project.write(factors=market.factors[:"2020-08-31"])
    project.run("--end", "2020-09-15")
    new_name = {"S01": "S01X"}
    project.write(
        prices=market.prices.rename(columns=new_name), sectors=market.sectors.rename(new_name)
    )
    (project.folder / "renames.csv").write_text("old,new,date\nS01,S01X,2020-09-16\n")
    database = f"sqlite:///{project.folder / 'desk.db'}"
    renames = f"data.renames={project.folder / 'renames.csv'}"
    monkeypatch.setenv("SECTOR_XI_EXPORT_DATABASE", database)
    project.run("--set", renames)
    exported = pd.read_sql_table("sector_xi_portfolio_risk", database)
    exported = exported.sort_values(["date", "portfolio"])
    expected = desk.history.portfolio_risk
    np.testing.assert_allclose(exported["var_99"], expected["var_99"], rtol=1e-4)
    assert "S01X" in set(pd.read_sql_table("sector_xi_portfolio_parts", database)["name"])
