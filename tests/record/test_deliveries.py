"""Faulty deliveries on a stored history, each against the undisturbed one."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.market.corrections import CORRECTIONS_HEADER
from tests.support.projects import Project, assert_same_index, checksums, cli

FRIDAY, MONDAY, TUESDAY = "2020-09-18", "2020-09-21", "2020-09-22"
ENERGY = [f"S0{n}" for n in range(1, 9)]


def status(desk):
    return cli("status", "-c", desk.config, "-w", desk.folder).code


@pytest.mark.long
def test_a_wrong_price_is_named_and_the_next_file_mends_it(desk):
    prices = desk.market.prices[:FRIDAY]
    prices.loc[FRIDAY, "S03"] *= 10
    assert "Suspect price: S03" in desk.deliver(prices).err
    true = desk.undisturbed(FRIDAY).set_index("date").loc[FRIDAY].set_index("sector")["level"]
    assert (desk.on(FRIDAY) / true - 1).drop(["Energy", "Market"]).abs().max() < 0.06
    assert (
        "moved by over 25%: Energy on 2020-09-18" in desk.deliver(desk.market.prices[:MONDAY]).err
    )
    assert_same_index(desk.index, desk.undisturbed(MONDAY))


@pytest.mark.long
def test_a_sector_that_repeats_its_prices_has_no_value_that_day_or_the_next(desk):
    prices = desk.market.prices
    prices.loc[FRIDAY, ENERGY] = prices.loc["2020-09-17", ENERGY]
    result = desk.deliver(prices[:FRIDAY])
    assert "8 stocks repeat the price" in result.err
    assert "Energy is withheld on 2020-09-18" in result.err
    desk.deliver(prices)
    assert [desk.on(day, "n_stocks")["Energy"] for day in (FRIDAY, MONDAY, TUESDAY)] == [0, 0, 8]


@pytest.mark.parametrize("lacking", [ENERGY, ENERGY[:4]], ids=["all", "half"])
@pytest.mark.long
def test_a_thin_sector_is_withheld_and_the_others_go_out(desk, lacking):
    prices, official = desk.market.prices[:FRIDAY], {"factors_until": FRIDAY}
    prices.loc[FRIDAY, lacking] = np.nan
    assert "Energy is withheld" in desk.deliver(prices, **official).err
    true = desk.undisturbed(FRIDAY, FRIDAY)
    levels = true.set_index("date").loc[FRIDAY].set_index("sector")["level"]
    assert np.isnan(desk.on(FRIDAY)["Energy"])
    others = levels.index.drop(["Energy", "Market"])
    np.testing.assert_allclose(desk.on(FRIDAY)[others], levels[others], rtol=1e-9)
    assert set(desk.on(FRIDAY, "status")) == {"provisional"}
    assert desk.deliver(desk.market.prices[:FRIDAY], **official).err == ""
    assert_same_index(desk.index, true)


def test_the_day_after_a_half_empty_one_is_held_back_until_a_complete_one_follows(desk):
    prices = desk.market.prices
    prices.loc[FRIDAY, prices.columns[::2]] = np.nan
    assert "2020-09-21 is held back: 16 of 32" in desk.deliver(prices[:MONDAY]).err
    desk.deliver(prices)
    assert [desk.on(day, "n_stocks")["Market"] for day in (FRIDAY, MONDAY, TUESDAY)] == [16, 16, 32]


class TestCutFile:
    @pytest.fixture
    def held(self, desk):
        before, self.cut = desk.index, desk.market.prices.iloc[:, :19]
        for day in (FRIDAY, MONDAY):
            result = desk.deliver(self.cut[:day], factors_until="2020-08-31")
            assert "delivery is held: its prices lack 13 of the 32" in result.err
        assert desk.index.equals(before)
        assert "delivery is held" in (desk.latest / "report.html").read_text()
        assert status(desk) == 1
        return desk

    @pytest.mark.long
    def test_the_whole_file_ends_the_hold(self, held):
        assert held.deliver(held.market.prices, factors_until="2020-08-31").err == ""
        assert_same_index(held.index, held.undisturbed(TUESDAY, "2020-08-31"))
        assert status(held) == 0

    @pytest.mark.long
    def test_accepting_it_keeps_the_history_and_goes_on_with_fewer_stocks(self, held):
        held.deliver(self.cut[:MONDAY], "--accept", factors_until="2020-08-31")
        assert held.deliver(self.cut, factors_until="2020-08-31").err == ""
        ends = [None] * 19 + ["2020-09-17"] * 13
        sectors = held.market.sectors.to_frame().assign(end=ends)
        assert_same_index(held.index, held.undisturbed(TUESDAY, "2020-08-31", sectors))
        assert status(held) == 0
        held.deliver(held.market.prices, factors_until="2020-08-31")
        assert_same_index(held.index, held.undisturbed(TUESDAY, "2020-08-31"))


def test_a_cut_list_of_sectors_and_shifted_columns_are_held(desk):
    prices = desk.market.prices
    shifted = prices.set_axis(np.roll(prices.columns, 1), axis=1)
    assert "past returns differ from those recorded" in desk.deliver(shifted).err
    desk.write(sectors=desk.market.sectors[::2])
    assert "its lists drop or move 16 of the 32" in desk.deliver(prices).err
    assert desk.index["date"].max() == pd.Timestamp("2020-09-17")


def test_short_files_give_the_result_of_the_whole_history(desk):
    market = desk.market
    for day, rows in ((FRIDAY, 2), (MONDAY, 2), (TUESDAY, 40)):
        desk.write(prices=market.prices[:day][-rows:], factors=market.factors["2020-07":"2020-08"])
        assert desk.run().err == ""
    assert_same_index(desk.index, desk.undisturbed(TUESDAY, "2020-08-31"))


@pytest.mark.long
def test_an_evening_missed_between_two_day_files_is_named(desk):
    result = desk.deliver(desk.market.prices[-2:])
    assert "a file that reaches back to 2020-09-17" in result.err
    assert list(desk.index["date"].astype(str).unique()[-2:]) == ["2020-09-17", TUESDAY]
    assert (desk.run().err, len(desk.findings("delivery_gap"))) == ("", 1)
    assert desk.deliver(desk.market.prices["2020-09-17":]).err == ""
    assert desk.findings("delivery_gap").empty
    assert_same_index(desk.index, desk.undisturbed(TUESDAY))


@pytest.mark.long
def test_changes_of_an_undated_list_count_from_when_they_are_seen(desk):
    market = desk.market
    desk.write(sectors=market.sectors.drop("S32"))
    desk.deliver(
        market.prices[:"2020-09-17"].drop(columns="S32"),
        "--restate-from",
        "2020-07-01",
        "--replace-inputs",
    )
    sectors = market.sectors.drop("S01")
    sectors["S09"] = "Energy"
    desk.write(sectors=sectors)
    assert desk.deliver(market.prices[:FRIDAY].drop(columns="S01")).err == ""

    dated = market.sectors.reset_index().assign(start=None, end=None).set_index("ticker")
    dated.loc[["S01", "S09"], "end"], dated.loc["S32", "start"] = "2020-09-17", FRIDAY
    dated = pd.concat([dated, pd.DataFrame({"sector": "Energy", "start": FRIDAY}, ["S09"])])
    assert_same_index(desk.index, desk.undisturbed(FRIDAY, sectors=dated))
    desk.run("--restate-from", "2020-07-01")
    assert_same_index(desk.index, desk.undisturbed(FRIDAY, sectors=dated))
    assert len(desk.findings("membership_changed")) == 3


@pytest.mark.parametrize("evidence", ["data.renames", "equal past returns"])
@pytest.mark.long
def test_a_renamed_stock_keeps_its_history_and_model(desk, evidence):
    prices, options = desk.market.prices.rename(columns={"S05": "NEW"}), []
    desk.write(sectors=desk.market.sectors.rename({"S05": "NEW"}))
    if evidence == "data.renames":
        (desk.folder / "renames.csv").write_text(f"old,new,date\ns05,NEW,{FRIDAY}\n")
        options = ["--set", f"data.renames={desk.folder / 'renames.csv'}"]
        prices = prices["2020-09-17":].assign(S05=prices["NEW"][:"2020-09-17"])
        prices.loc["2020-09-17", "NEW"] = np.nan
    fitted = desk.history.models_on(pd.Timestamp(FRIDAY)).set_index("ticker")["a1"]["S05"]
    assert evidence in desk.deliver(prices[:FRIDAY], *options).err
    assert desk.deliver(prices[FRIDAY:], *options).err == ""
    assert_same_index(desk.index, desk.undisturbed(TUESDAY))
    assert desk.history.models_on(pd.Timestamp(FRIDAY)).set_index("ticker")["a1"]["NEW"] == fitted
    assert "S05" in desk.tickers_on("2020-07-31")
    assert desk.release.table("tails").set_index("sector")["n_stocks"]["Energy"] == 8


def test_a_revised_risk_free_rate_is_announced(desk):
    factors = desk.market.factors[:"2020-07-31"].copy()
    factors.loc["2020-07-06", "RF"] += 0.0005
    desk.write(factors=factors)
    assert "1 factor value changed from 2020-07-06 on, by up to 0.05%: RF" in desk.run().err


@pytest.mark.long
def test_rounding_says_nothing_and_rewrites_no_history(desk):
    first = desk.release.path
    scales = np.random.default_rng(0).uniform(0.05, 1, 32)
    assert desk.deliver((desk.market.prices[:FRIDAY] * scales).round(2)).err == ""
    for name in ("inputs/2019.parquet", "inputs/2020-08.parquet", "contributions/2020-08.parquet"):
        assert (first / name).samefile(desk.release.path / name)
    desk.write(factors=desk.market.factors[:"2020-07-31"].round(4))
    assert desk.run().err == ""


@pytest.mark.long
def test_revisions_are_announced_once_largest_first_and_stay_in_the_report(desk):
    returns = desk.market.returns.copy()
    returns.loc["2020-07-06", ["S01", "S02", "S03", "S04", "S05", "S06"]] += 0.002
    returns.loc["2020-07-20", "S30"] += 0.2
    prices = 100 * (1 + returns).cumprod()
    said = desk.deliver(prices[:FRIDAY]).err
    assert "7 returns changed from 2020-07-06 on, by up to 20.00%. Largest first: S30" in said
    assert desk.deliver(prices[:MONDAY]).err == ""
    assert "7 returns changed" in (desk.latest / "report.html").read_text()
    desk.run("--restate-from", "2020-07-07")
    assert len(desk.findings("inputs_changed")) == 1
    desk.run("--restate-from", "2020-07-06")
    assert desk.findings("inputs_changed").empty


@pytest.mark.long
def test_a_correction_of_a_final_day_is_announced_once(desk):
    (desk.folder / "fixes.csv").write_text(f"{CORRECTIONS_HEADER}\nS01,2020-07-06,drop,,,why\n")
    options = ["--set", f"data.corrections={desk.folder / 'fixes.csv'}"]
    assert "1 correction changed from 2020-07-06" in desk.run(*options).err
    assert desk.deliver(desk.market.prices, *options).err == ""
    desk.run(*options, "--restate-from", "2020-07-06")
    assert "S01" not in desk.tickers_on("2020-07-06")


@pytest.mark.long
def test_a_restatement_drops_days_and_stocks_only_on_request_and_says_so_first(desk):
    before, restate = desk.index, ["--restate-from", "2020-07-01"]
    desk.write(sectors=desk.market.sectors.drop("S01"))
    desk.deliver(desk.market.prices[:"2020-09-10"].drop(columns="S01"), *restate)
    assert_same_index(desk.index, before)

    stored = checksums(desk.folder)
    said = desk.run(*restate, "--replace-inputs", "--dry-run").out
    assert "Would remove 5 days, 2020-09-11 to 2020-09-17; 1 stock: S01." in said
    assert checksums(desk.folder) == stored
    desk.run(*restate, "--replace-inputs")
    sectors = desk.market.sectors.drop("S01")
    assert_same_index(desk.index, desk.undisturbed("2020-09-10", sectors=sectors))


def test_a_dry_run_says_what_a_run_would_add(desk):
    desk.write(prices=desk.market.prices, factors=desk.market.factors[:"2020-08-31"])
    said = desk.run("--dry-run").out
    assert "Would add 3 days, 2020-09-18 to 2020-09-22; no stock." in said
    assert "Would make 21 provisional days final." in said
    assert desk.workspace.release_numbers() == [1]
    assert desk.attempt("--replace-inputs").code == 2


def test_the_advice_for_a_later_start_works(desk):
    advice = "--restate-from 2020-07-01 --replace-inputs"
    assert advice in desk.run("--start", "2020-08-03").err
    desk.run("--start", "2020-08-03", *advice.split())
    assert desk.index["date"].min() == pd.Timestamp("2020-08-03")


def test_the_provisional_error_is_measured_on_the_users_own_data(desk):
    final = desk.undisturbed("2020-07-31").query("sector != 'Market'")["level"]
    early = desk.undisturbed("2020-07-31", "2020-04-30").query("sector != 'Market'")["level"]
    error = (early / final - 1).abs().mean()
    assert desk.release.manifest.provisional_error == pytest.approx(error)
    assert f"{error:.1%}" in desk.run().out


def test_a_padded_holiday_in_a_two_day_file_is_no_failure(desk):
    before, prices = desk.index, desk.market.prices["2020-09-17":FRIDAY]
    prices.iloc[1] = prices.iloc[0]
    assert desk.deliver(prices).err == ""
    assert desk.index.equals(before)
    desk.write(prices=prices[:1])
    assert "two consecutive days" in desk.attempt().err


def test_a_remark_on_files_named_by_their_day_is_made_once(desk):
    said = []
    for day in (FRIDAY, MONDAY):
        closes = desk.market.prices[:day][-2:].stack().rename("close")
        closes.to_csv(desk.folder / f"{day}.csv")
        said.append("plain close" in desk.run("--prices", desk.folder / f"{day}.csv").err)
    assert said == [True, False]


def test_new_factors_renew_the_provisional_error(desk):
    before = desk.release.manifest.provisional_error
    desk.deliver(desk.market.prices, factors_until="2020-08-31")
    assert desk.release.manifest.provisional_error != before


@pytest.mark.long
def test_a_factor_file_that_has_stood_still_draws_one_warning(tmp_path, first_evening):
    market, desk = first_evening.market, Project(tmp_path / "late", first_evening.market)
    desk.write(factors=market.factors[:"2020-04-30"])
    said = [
        desk.run("--start", "2020-08-01", "--end", day).err
        for day in ("2020-08-28", FRIDAY, MONDAY)
    ]
    assert ["factors end on 2020-04-30" in text for text in said] == [False, True, False]
