"""Only evidence ends a doubt, and `--accept` takes what was shown and no more."""

import numpy as np
import pandas as pd
import pytest

from sector_xi import load_index
from sector_xi.market.corrections import CORRECTIONS_HEADER
from tests.support.projects import assert_same_index, cli

pytestmark = pytest.mark.without_page

THURSDAY, FRIDAY, MONDAY, TUESDAY = "2020-09-17", "2020-09-18", "2020-09-21", "2020-09-22"
ENERGY = [f"S0{n}" for n in range(1, 9)]


def status(desk):
    return cli("status", "-c", desk.config, "-w", desk.folder)


def last_final(desk):
    index = desk.index
    return f"{index['date'][index['status'] == 'final'].max():%F}"


def with_a_jump(desk):
    prices = desk.market.prices.copy()
    prices.loc[FRIDAY:, "S03"] /= 2
    return prices


def negated_august(desk):
    factors = desk.market.factors[:"2020-08-31"].copy()
    factors.loc["2020-08-01":, ["Mkt-RF", "SMB", "HML"]] *= -1
    return factors


@pytest.mark.parametrize("first_file_ends", [FRIDAY, MONDAY], ids=["last day", "middle day"])
def test_a_late_split_stays_in_doubt_until_a_file_has_both_closes(desk, first_file_ends):
    unadjusted = with_a_jump(desk)
    desk.deliver(unadjusted[THURSDAY:first_file_ends], factors_until=first_file_ends)
    desk.deliver(unadjusted[first_file_ends:], factors_until=TUESDAY)
    assert f"on {FRIDAY} is a move that is rarely real" in status(desk).err
    assert last_final(desk) == THURSDAY
    desk.deliver(desk.market.prices[THURSDAY:], factors_until=TUESDAY)
    assert_same_index(desk.index, desk.undisturbed(TUESDAY, TUESDAY))
    assert status(desk).code == 0


def test_a_later_file_with_both_closes_confirms_a_jump_and_the_same_file_does_not(desk):
    prices = with_a_jump(desk)
    desk.deliver(prices[:FRIDAY], factors_until=FRIDAY)
    desk.run()
    assert (status(desk).code, last_final(desk)) == (1, THURSDAY)
    desk.deliver(prices[:MONDAY], factors_until=MONDAY)
    assert (status(desk).code, last_final(desk)) == (0, MONDAY)
    assert desk.history.acceptances["evidence"].tolist() == ["a later file"]


@pytest.mark.parametrize("line", ["drop,,", "replace,-60%,"])
@pytest.mark.long
def test_a_correction_ends_a_doubt_and_its_loss_is_announced(desk, line):
    desk.deliver(with_a_jump(desk)[THURSDAY:FRIDAY])
    path = desk.folder / "fixes.csv"
    path.write_text(f"{CORRECTIONS_HEADER}\nS03,{FRIDAY},{line},checked\n")
    desk.run("--set", f"data.corrections={path}")
    assert status(desk).code == 0
    assert f"The correction for S03 on {FRIDAY} is gone" in desk.run().err
    assert status(desk).code == 1


@pytest.mark.long
def test_an_acceptance_is_said_and_stored_and_holds_for_that_value_alone(desk):
    prices = with_a_jump(desk)
    desk.deliver(prices[THURSDAY:FRIDAY])
    said = desk.run("--accept").err
    assert "Accepted: S03 -" in said
    assert "--accept" not in said
    desk.deliver(prices[FRIDAY:MONDAY], "--restate-from", "2020-07-01")
    assert status(desk).code == 0
    assert desk.history.acceptances["evidence"].tolist() == ["--accept"]
    prices.loc[FRIDAY:, "S03"] /= 2
    desk.deliver(prices[THURSDAY:])
    assert "S03 -7" in status(desk).err


@pytest.mark.long
def test_held_factors_outlast_a_restatement_and_the_acceptance_of_a_jump(desk):
    desk.write(factors=negated_august(desk), prices=with_a_jump(desk)[THURSDAY:FRIDAY])
    desk.run()
    for options in (["--restate-from", "2020-07-01"], ["--accept"]):
        assert "The new factors are held" in desk.run(*options).err
        assert last_final(desk) == "2020-07-31"
    assert "S03" not in status(desk).err
    assert "Accepted: The factors of 2020-08-03 to 2020-08-31" in desk.run("--accept").err
    assert (status(desk).code, last_final(desk)) == (0, "2020-08-31")


@pytest.mark.long
def test_an_old_day_that_was_left_out_is_taken_only_as_the_advice_says(desk):
    prices = desk.market.prices.copy()
    prices.loc["2020-03-02":] *= 0.8
    desk.deliver(prices, "--restate-from", "2020-07-01", "--replace-inputs")
    [message] = desk.findings("returns_left_out")["message"]
    assert message.endswith("add --accept --restate-from 2020-03-02.")
    assert status(desk).code == 0
    desk.run("--accept")
    assert len(desk.findings("returns_left_out")) == 1
    desk.run("--accept", "--restate-from", "2020-03-02")
    assert desk.findings("returns_left_out").empty


@pytest.mark.parametrize("share", [1 / 32, 0.5, 1])
def test_histories_on_a_slightly_higher_scale_mend_nothing(desk, share):
    scales = 1 + np.random.default_rng(0).uniform(0, 0.015, 32) * (np.arange(32) < 32 * share)
    assert desk.deliver(desk.market.prices[THURSDAY:FRIDAY] * scales).err == ""
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))


@pytest.mark.parametrize("lacking", [slice(19, None), slice(0, 8)], ids=["held", "a sector"])
def test_the_stored_closes_fill_the_day_of_one_cut_file(desk, lacking):
    prices = desk.market.prices
    desk.deliver(prices[THURSDAY:FRIDAY].drop(columns=prices.columns[lacking]))
    desk.deliver(prices[FRIDAY:MONDAY], factors_until=MONDAY)
    assert_same_index(desk.index, desk.undisturbed(MONDAY, MONDAY))
    assert status(desk).code == 0


@pytest.mark.parametrize("is_padded", [False, True], ids=["skipped", "padded"])
@pytest.mark.parametrize("was_closed", [True, False], ids=["closed", "open"])
def test_a_sudden_closure_is_a_guess_until_the_factors_confirm_it(desk, is_padded, was_closed):
    options = ("--set", "data.calendar=XNYS")
    prices, factors = desk.market.prices.copy(), desk.market.factors
    prices.loc[FRIDAY] = prices.loc[THURSDAY]
    if is_padded:
        desk.deliver(prices[THURSDAY:FRIDAY], *options)
    desk.deliver(prices.loc[[FRIDAY if is_padded else THURSDAY, MONDAY]], *options)
    returns = desk.contributions_on(pd.Timestamp(MONDAY))["return"]
    np.testing.assert_allclose(returns, prices.loc[MONDAY] / prices.loc[THURSDAY] - 1)
    desk.write(prices=prices[MONDAY:], factors=factors.drop(FRIDAY) if was_closed else factors)
    desk.run(*options)
    assert (status(desk).code, last_final(desk)) == ((0, TUESDAY) if was_closed else (1, THURSDAY))


def test_factors_that_overturn_sound_ones_are_held_until_the_right_file_is_back(desk):
    factors = desk.market.factors[:"2020-08-31"].copy()
    factors.loc["2020-07-20":, "HML"] *= -1
    desk.write(factors=factors)
    assert "far from the recorded ones" in desk.run().err
    assert last_final(desk) == "2020-07-31"
    assert desk.deliver(desk.market.prices, factors_until="2020-08-31").err == ""
    assert_same_index(desk.index, desk.undisturbed(TUESDAY, "2020-08-31"))
    assert status(desk).code == 0


@pytest.mark.long
def test_accepting_tonights_hold_leaves_an_older_jump_in_doubt(desk):
    prices = with_a_jump(desk)
    desk.deliver(prices[THURSDAY:FRIDAY])
    desk.deliver(prices[FRIDAY:MONDAY].iloc[:, :19])
    assert "Accepted: The delivery is held" in desk.run("--accept").err
    assert f"on {FRIDAY} is a move that is rarely real" in status(desk).err


def test_a_restatement_with_accept_takes_no_hold_that_was_not_shown(desk):
    prices = desk.market.prices
    desk.write(prices=prices.set_axis(np.roll(prices.columns, 1), axis=1))
    options = ("--restate-from", "2020-07-01", "--accept")
    assert "first run without --restate-from" in desk.attempt(*options).err
    desk.run()
    assert "Accepted: The delivery is held" in desk.run(*options).err


def test_a_split_on_a_missed_evening_never_becomes_final(desk):
    prices = desk.market.prices[FRIDAY:MONDAY].copy()
    prices["S03"] *= 0.8
    assert "That is a guess" in desk.deliver(prices, factors_until=MONDAY).err
    assert (status(desk).code, last_final(desk)) == (1, THURSDAY)


@pytest.mark.parametrize(
    ("days", "options"),
    [
        (slice(THURSDAY), []),
        (slice(FRIDAY, MONDAY), ["--restate-from", MONDAY, "--replace-inputs"]),
    ],
    ids=["an old file", "later days replaced"],
)
def test_a_guess_outlasts_a_run_that_says_nothing_of_its_day(desk, days, options):
    prices = desk.market.prices.copy()
    prices.loc[FRIDAY:, "S03"] *= 0.8
    desk.deliver(prices[FRIDAY:MONDAY], factors_until=MONDAY)
    desk.deliver(prices[days], *options, factors_until=MONDAY)
    assert (status(desk).code, last_final(desk)) == (1, THURSDAY)


@pytest.mark.long
def test_a_gap_ends_with_a_file_of_all_its_days_and_no_other(desk):
    prices = desk.market.prices
    desk.deliver(prices[MONDAY:])
    desk.deliver(prices[THURSDAY:FRIDAY])
    assert "returns are missing in between" in status(desk).err
    desk.deliver(prices[THURSDAY:MONDAY])
    assert status(desk).code == 0
    assert_same_index(desk.index, desk.undisturbed(TUESDAY))


def test_a_file_that_mends_a_jump_does_not_confirm_it(desk):
    desk.deliver(with_a_jump(desk)[:FRIDAY])
    desk.deliver(desk.market.prices[:MONDAY])
    desk.deliver(with_a_jump(desk), factors_until=TUESDAY)
    assert last_final(desk) == THURSDAY


def test_a_jump_that_a_restatement_brings_into_a_recent_final_day_is_in_doubt(desk):
    prices = desk.market.prices.copy()
    prices.loc["2020-07-29":, "S03"] /= 2
    desk.deliver(prices, "--restate-from", "2020-07-01")
    assert (status(desk).code, last_final(desk)) == (1, "2020-07-28")
    desk.run("--accept")
    assert (status(desk).code, last_final(desk)) == (0, "2020-07-31")


@pytest.mark.long
def test_overwritten_returns_stay_in_doubt_through_a_restatement_and_new_factors(desk):
    prices = desk.market.prices.copy()
    prices.loc["2020-09-08":, "S03"] *= 1.12
    desk.deliver(prices[:FRIDAY])
    desk.deliver(prices[:FRIDAY], "--restate-from", "2020-07-01", factors_until=FRIDAY)
    assert (status(desk).code, last_final(desk)) == (1, "2020-09-07")
    for day in (MONDAY, TUESDAY):
        desk.deliver(desk.market.prices[:day], factors_until=day)
    assert_same_index(desk.index, desk.undisturbed(TUESDAY, TUESDAY))
    assert status(desk).code == 0


def test_a_jump_of_a_stock_that_has_left_the_index_is_no_doubt(desk):
    desk.write(sectors=desk.market.sectors.drop("S03"))
    desk.deliver(with_a_jump(desk)[THURSDAY:FRIDAY], factors_until=FRIDAY)
    assert status(desk).code == 0


@pytest.mark.long
def test_an_accepted_jump_stays_so_under_a_new_ticker(desk):
    prices = with_a_jump(desk)
    desk.deliver(prices[:FRIDAY])
    desk.run("--accept")
    desk.write(sectors=desk.market.sectors.rename({"S03": "NEW"}))
    desk.deliver(prices.rename(columns={"S03": "NEW"}), factors_until=TUESDAY)
    assert (status(desk).code, last_final(desk)) == (0, TUESDAY)


def test_an_accepted_day_stays_so_when_new_members_bring_their_history(desk):
    prices = desk.market.prices.copy()
    prices.loc[FRIDAY:] *= 0.8
    desk.deliver(prices[:FRIDAY])
    assert "Accepted: The returns of 32 stocks" in desk.run("--accept").err
    noise = np.random.default_rng(0).normal(1, 0.005, (len(prices), 3))
    joining = (prices[ENERGY[:3]] * noise).add_prefix("N")
    desk.write(sectors=desk.market.sectors.reindex([*prices, *joining], fill_value="Energy"))
    desk.deliver(prices.join(joining))
    assert (status(desk).code, desk.on(FRIDAY, "n_stocks")["Market"]) == (0, 32)


def test_accepting_a_thin_sector_takes_no_stocks_that_go_missing_later(desk):
    prices = desk.market.prices[THURSDAY:MONDAY].copy()
    prices.loc[FRIDAY:, ENERGY] = np.nan
    prices.loc[MONDAY, "S09":"S13"] = np.nan
    desk.deliver(prices[:FRIDAY])
    desk.deliver(prices, "--accept")
    assert f"Materials is withheld on {MONDAY}" in status(desk).err
    assert "Energy" not in status(desk).err


@pytest.mark.long
def test_a_list_that_ends_a_sector_and_thins_the_others_is_accepted_in_two_steps(desk):
    sectors = desk.market.sectors.drop(ENERGY)
    kept = sectors.drop(sectors.index[::4])
    desk.write(sectors=kept)
    assert "The lists are held" in desk.deliver(desk.market.prices[THURSDAY:FRIDAY]).err
    assert "its lists drop or move 6 of the 24" in desk.run("--accept").err
    desk.deliver(desk.market.prices[THURSDAY:FRIDAY], "--accept")
    desk.deliver(desk.market.prices[FRIDAY:MONDAY])
    assert (status(desk).code, desk.tickers_on(MONDAY)) == (0, set(kept.index))


def test_a_row_of_the_future_does_not_stand_in_the_way_of_an_acceptance(desk):
    prices = desk.market.prices[THURSDAY:MONDAY]
    prices = prices.rename({pd.Timestamp(MONDAY): pd.Timestamp("2080-09-23")})
    desk.write(prices=prices, factors=negated_august(desk))
    desk.run()
    desk.run("--accept")
    assert last_final(desk) == "2020-08-31"


def test_an_overdue_closure_is_accepted_with_the_same_file(desk):
    options = ("--set", "data.calendar=XNYS", "--factors", "none", "-w", desk.folder / "other")
    desk.run(*options)
    assert (
        "That is a guess" in desk.deliver(desk.market.prices.loc[[THURSDAY, MONDAY]], *options).err
    )
    desk.run(*options, "--accept")
    assert cli("status", "-c", desk.config, "-w", desk.folder / "other").code == 0


@pytest.mark.parametrize("fault", ["repeated", "lost"])
@pytest.mark.parametrize("was_closed", [True, False], ids=["closed", "open"])
def test_a_return_across_a_day_without_prices_stays_only_if_the_factors_lack_it(
    desk, fault, was_closed
):
    prices, factors = desk.market.prices.copy(), desk.market.factors
    prices.loc[FRIDAY] = prices.loc[THURSDAY]
    prices = prices.drop(FRIDAY) if fault == "lost" else prices
    assert desk.deliver(prices[:MONDAY][-5:]).err == ""
    desk.write(prices=prices[MONDAY:], factors=factors.drop(FRIDAY) if was_closed else factors)
    desk.run()
    assert (last_final(desk), desk.on(MONDAY).empty) == (TUESDAY, not was_closed)
    desk.write(prices=prices)
    desk.run("-w", desk.folder / "backfill")
    assert_same_index(desk.index, load_index(desk.folder / "backfill"))


def test_a_rolling_file_that_begins_with_a_repeated_row_adds_no_two_day_return(desk):
    prices = desk.market.prices.copy()
    prices.loc["2020-09-10"] = prices.loc["2020-09-09"]
    desk.write(prices=prices[:MONDAY], factors=desk.market.factors[:"2020-09-10"])
    desk.run("--restate-from", "2020-07-01", "--replace-inputs")
    desk.deliver(prices["2020-09-10":], factors_until=TUESDAY)
    assert (last_final(desk), desk.on("2020-09-11").empty) == (TUESDAY, True)
