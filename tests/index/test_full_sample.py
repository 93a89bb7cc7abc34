import datetime as dt

import numpy as np
import pandas as pd
import pytest

from sector_xi import moments, realized_xi
from sector_xi.errors import InputError
from sector_xi.factors import remove_factors
from sector_xi.index import aggregate, smooth
from sector_xi.index.aggregation import by_sector
from sector_xi.ingest import simple_returns
from sector_xi.market.data import factors_on
from sector_xi.simulate import simulate_market
from sector_xi.volatility import fit_arch
from tests.support import real
from tests.support.projects import assert_same_index


@pytest.fixture(scope="module")
def result(market):
    return realized_xi(market.returns, market.sectors, market.factors)


@pytest.mark.parametrize("factors", ["observed", "pca"])
@pytest.mark.parametrize("mode", ["full-sample", "point-in-time"])
def test_recovers_the_simulated_xi(mode, factors):
    market = simulate_market(120, 4, 1200, seed=2)
    used = market.factors if factors == "observed" else "pca"
    index = realized_xi(market.returns, market.sectors, used, mode=mode, engine="batch").index
    found = by_sector(index, "xi")[market.xi.columns]
    assert found.corrwith(market.xi).min() > 0.9
    assert (found / market.xi - 1).abs().mean().max() < 0.1


def test_every_column_follows_its_definition(market, result):
    z = remove_factors(market.returns, market.factors).residuals
    terms = z**2 / fit_arch(z).variance
    for sector, rows in result.index.groupby("sector"):
        own = z.columns if sector == "Market" else z.columns[market.sectors == sector]
        xi2 = terms[own].sum(axis=1)
        level = np.sqrt(xi2 / len(own))
        expected = {
            "xi2": xi2,
            "xi": np.sqrt(xi2),
            "level": level,
            "level_robust": np.sqrt(terms[own].clip(upper=25).mean(axis=1)),
            "top_share": terms[own].max(axis=1) / xi2,
            "level_smooth": level.rolling(65).mean(),
            "xi_smooth": np.sqrt(xi2).rolling(65).mean(),
            "theta2": moments.kernel_theta(z[own]),
        }
        np.testing.assert_allclose(rows[list(expected)], pd.DataFrame(expected), rtol=1e-4)
    staged = smooth(aggregate(z, fit_arch(z).variance, market.sectors))
    assert_same_index(staged, result.index[staged.columns].astype(staged.dtypes), 1e-4)


def test_order_of_rows_and_columns_changes_nothing(market, result):
    def shuffled(table):
        return table.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=1)

    other = realized_xi(shuffled(market.returns), market.sectors[::-1], shuffled(market.factors))
    assert other.index.equals(result.index)


@pytest.mark.parametrize(("engine", "tolerance"), [("arch", 1e-4), ("batch", 1e-9)])
def test_unit_of_a_price_changes_nothing(market, engine, tolerance):
    found, expected = (
        realized_xi(
            simple_returns(market.prices * unit), market.sectors, market.factors, engine=engine
        )
        for unit in (np.geomspace(1e-3, 1e4, 18), 1)
    )
    assert_same_index(found.index, expected.index, tolerance)


def test_unbalanced_panel_counts_its_stocks_and_never_gives_zero(market):
    returns = market.returns.copy()
    returns.iloc[:100, :2] = returns.iloc[300:, 2:4] = returns.iloc[[200, 320], [0, 1]] = np.nan
    energy = realized_xi(returns, market.sectors, market.factors).index.query("sector == 'Energy'")
    assert energy["n_stocks"].tolist() == returns.iloc[:, :6].count(axis=1).tolist()
    values = energy.drop(columns=["date", "sector", "n_stocks", "status"])
    assert values.iloc[320].isna().all()
    assert values.iloc[321].gt(0).all()


def test_unfittable_stocks_are_named_and_do_not_stop_the_run(market):
    returns = market.returns.assign(S02=market.factors["SMB"] + market.factors["RF"])
    returns.iloc[20:, 0] = np.nan
    result = realized_xi(returns, market.sectors, market.factors)
    left_out = result.findings.query("action == 'left_out'").set_index("ticker")["message"]
    assert "20 usable returns" in left_out["S01"]
    assert "factors explain it completely" in left_out["S02"]
    assert result.index["n_stocks"].max() == 16
    assert (
        result.models.query("status == 'ok'")[["r_squared", "arch_lm_pvalue"]].gt(0).all(axis=None)
    )


def test_dated_sectors_and_membership(market):
    sectors = market.sectors.reset_index()
    sectors.loc[0, "end"] = "2020-01-15"
    sectors.loc[18] = ["S01", "Materials", None]
    sectors.loc[18, "start"] = "2020-01-15"
    membership = pd.DataFrame({"ticker": market.sectors.index}).assign(
        end=[None] * 17 + ["2020-01-15"]
    )
    index = realized_xi(market.returns, sectors, membership=membership, model="constant").index
    counts = by_sector(index, "n_stocks").loc[
        "2020-01-14":"2020-01-16", ["Energy", "Materials", "Industrials"]
    ]
    assert counts.to_numpy().tolist() == [[6, 6, 6], [5, 7, 6], [5, 7, 5]]


def test_largest_stocks_by_dated_capitalisation(project):
    rows = [f"S{n:02},2019-01-01,{n}B\nS{n:02},2020-01-01,{900 - n}M" for n in range(1, 19)]
    (project.folder / "caps.csv").write_text("\n".join(["ticker,date,market cap", *rows]))
    project.run(
        "--mode",
        "full-sample",
        "--set",
        "data.largest=7",
        "--set",
        f"data.market_caps={project.folder / 'caps.csv'}",
    )
    for day, numbers in (("2019-12-31", range(12, 19)), ("2020-01-01", range(1, 8))):
        assert project.contributions_on(pd.Timestamp(day))["ticker"].tolist() == [
            f"S{n:02}" for n in numbers
        ]


@pytest.mark.parametrize("mode", ["full-sample", "point-in-time"])
@pytest.mark.parametrize(("step", "smoothing"), [("W-FRI", 13), ("ME", 3)])
def test_weekly_and_monthly_data(market, step, smoothing, mode):
    dates = pd.date_range("1980-01-01", periods=120, freq=step)
    returns = market.returns[:120].set_axis(dates) + 0.05
    factors = market.factors[:120].set_axis(dates - pd.Timedelta(days=2))
    index = realized_xi(returns - 0.04, market.sectors, factors, mode=mode, model="constant").index
    shifted = realized_xi(
        returns - 0.05, market.sectors, factors, mode=mode, model="constant"
    ).index
    assert_same_index(index, shifted)
    total = index.query("sector == 'Market'")
    np.testing.assert_allclose(total["level_smooth"], total["level"].rolling(smoothing).mean())


@pytest.mark.parametrize(("step", "unit"), [("W-FRI", "13-week"), ("ME", "3-month")])
def test_weekly_and_monthly_files_with_a_missing_row(project, step, unit):
    dates = pd.date_range("1980-01-01", periods=120, freq=step, name="date")
    prices, factors = project.market.prices[1:121], project.market.factors[:120]
    project.write(
        prices=prices.set_axis(dates).drop(dates[100]), factors=factors.set_axis(dates)[:-2]
    )
    assert unit in project.run().out
    published = project.index.groupby("date")["status"].first()
    assert list(dates[90:].difference(published.index)) == list(dates[100:102])
    assert published.tolist()[-3:] == ["final", "provisional", "provisional"]


@pytest.mark.parametrize("stamp", ["W-FRI", "W-MON"])
def test_daily_factors_compound_to_weeks(market, stamp):
    found = factors_on(pd.date_range("2019-01-07", periods=20, freq=stamp), market.factors)
    week = market.factors["2019-01-14":"2019-01-18"]
    assert found["SMB"].iloc[1] == pytest.approx((1 + week["SMB"]).prod() - 1)
    assert found["Mkt-RF"].iloc[1] == pytest.approx(
        (1 + week["Mkt-RF"] + week["RF"]).prod() - (1 + week["RF"]).prod()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: {"returns": m.prices}, "look like prices"),
        (lambda m: {"factors": 100 * m.factors}, "look like percent"),
        (lambda m: {"returns": m.returns.assign(S03=m.prices["S03"])}, "prices in S03"),
        (lambda m: {"returns": m.returns.reset_index(drop=True)}, "indexed by date"),
        (lambda m: {"returns": m.returns.assign(S03=np.inf)}, "infinite value in S03"),
        (lambda m: {"returns": m.returns.rename(lambda d: f"{d:%d/%m/%Y}")}, "such as 2020-01-31"),
        (lambda m: {"returns": m.returns.rename({m.returns.index[3]: pd.NaT})}, "no date in row 3"),
        (lambda m: {"membership": m.sectors.to_frame()}, "needs a column 'ticker'"),
        (lambda m: {"sectors": m.sectors.to_frame().assign(end="2001-01-01")}, "No stock is in a"),
        (lambda m: {"sectors": {"X": "Energy"}}, "No ticker is in both"),
        (lambda m: {"sectors": m.sectors.replace("Energy", "Market")}, "Rename that sector"),
        (lambda m: {"settings": {"index.min_stock": 2}}, "Did you mean index.min_stocks"),
        (lambda m: {"returns": m.returns[:20]}, "No stock could be fitted"),
        (lambda m: {"returns": m.returns[:200], "mode": "point-in-time"}, "--mode full-sample"),
    ],
)
def test_bad_arguments(market, change, message):
    arguments = {"returns": market.returns, "sectors": market.sectors, "factors": market.factors}
    with pytest.raises(InputError, match=message):
        realized_xi(**arguments | change(market))


@real.needs_real_data
@pytest.mark.long
def test_engines_agree_on_the_reference_run():
    sectors = pd.read_csv(real.UNIVERSE)
    batch, arch = (
        realized_xi(
            real.returns(),
            sectors,
            real.factors(),
            start="2008-07-01",
            end="2012-06-29",
            engine=engine,
            settings={"quality.fit_limit": np.inf},
        ).index
        for engine in ("batch", "arch")
    )
    assert real.error_against_reference(batch) < 1e-3
    np.testing.assert_allclose(batch["xi2"], arch["xi2"], rtol=1e-3)


@real.needs_real_data
def test_five_factors_and_momentum_are_joined(project):
    files = [
        str(path)
        for path in (real.DATA / "french/202407").glob("*.zip")
        if "Data_Factors" not in path.name
    ]
    project.write(
        prices=100
        * (1 + real.returns().loc["2019":].iloc[:, :18])
        .cumprod()
        .set_axis(project.market.sectors.index, axis=1)
    )
    project.run("--mode", "full-sample", "--set", f"data.factors={files}")
    assert project.release.manifest.method["factors"] == [
        "CMA",
        "HML",
        "Mkt-RF",
        "Mom",
        "RMW",
        "SMB",
    ]


@pytest.mark.parametrize(
    "start",
    [20200302, "2020-03-02", dt.date(2020, 3, 2), pd.Timestamp("2020-03-02", tz="Asia/Tokyo")],
    ids=["number", "text", "date", "zoned"],
)
def test_a_spell_starts_on_its_date_however_that_is_given(market, start):
    sectors = market.sectors.to_frame().assign(start=pd.Series({"S01": start}))
    terms = realized_xi(market.returns, sectors, model="constant").contributions
    assert terms["date"][terms["ticker"] == "S01"].min() == pd.Timestamp("2020-03-02")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h: h.drop(columns="S02"), "lacks S02"),
        (lambda h: h[1:], "lacks 2019-01-02"),
        (lambda h: h.assign(S04=0.0), "S04 is not positive"),
    ],
)
def test_aggregate_refuses_variances_that_do_not_fit(market, change, message):
    with pytest.raises(InputError, match=message):
        aggregate(market.returns, change(market.returns**2 + 1), market.sectors)
