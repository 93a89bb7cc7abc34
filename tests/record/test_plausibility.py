"""Deliveries that do not fit what is known. No wrong level stands; a whole file restores all."""

import numpy as np
import pandas as pd
import pytest

from sector_xi.market import calendar
from sector_xi.market.arguments import as_spells
from sector_xi.market.grid import Grid
from sector_xi.market.renames import none_applied
from sector_xi.market.universe import Universe
from sector_xi.record.link import link
from sector_xi.record.record import Record
from sector_xi.record.usual import UsualMoves
from tests.support.cases import some_quick
from tests.support.projects import assert_same_index, cli

pytestmark = pytest.mark.without_page

THURSDAY, FRIDAY, MONDAY, TUESDAY = "2020-09-17", "2020-09-18", "2020-09-21", "2020-09-22"
ENERGY = [f"S0{n}" for n in range(1, 9)]


def status(desk):
    return cli("status", "-c", desk.config, "-w", desk.folder)


def assert_near_the_truth(desk, until=TUESDAY, tolerance=0.02, **options):
    both = desk.index.merge(desk.undisturbed(until, **options), "left", ["date", "sector"])
    standing = both.dropna(subset="level_x")
    np.testing.assert_allclose(standing["level_x"], standing["level_y"], rtol=tolerance)


def assert_a_whole_file_restores(desk, factors_until="2020-07-31"):
    desk.write(sectors=desk.market.sectors)
    desk.deliver(desk.market.prices, factors_until=factors_until)
    assert_same_index(desk.index, desk.undisturbed(TUESDAY, factors_until))
    assert status(desk).code == 0


def last_row(change):
    def fault(two, _):
        return pd.concat([two[:1], change(two[1:].copy())])

    return fault


def exchange(table):
    return table.rename(columns={"S03": "S20", "S20": "S03"})[table.columns]


def exchange_extremes(row):
    pair = [row.iloc[0].idxmin(), row.iloc[0].idxmax()]
    row[pair] = row[pair[::-1]].to_numpy()
    return row


def midday(row, before, seed=0):
    """Half of the day's variance has come."""
    move = np.log(row / before)
    noise = np.random.default_rng(seed).normal(0, move.std(), len(row))
    return before * np.exp((move + noise) / 2)


SEEN_AT_ONCE = {
    "header shifted": lambda two, _: two.set_axis(np.roll(two.columns, 1), axis=1),
    "yesterday's file": lambda two, past: past[-3:-1].set_axis(two.index),
    "a file of last month": lambda two, past: past[-30:-28].set_axis(two.index),
    "two last prices exchanged": last_row(exchange_extremes),
    "two columns exchanged": lambda two, _: exchange(two),
    "last row shifted": last_row(lambda row: row.set_axis(np.roll(row.columns, 1), axis=1)),
    "last row in cents": last_row(lambda row: row * 100),
    "last row in euros": last_row(lambda row: row * 0.85),
    "a sector in pence": last_row(lambda row: row.assign(**row[ENERGY] * 100)),
    "an older row last": lambda two, past: past.iloc[[-2, -4]].set_axis(two.index),
}


@pytest.mark.parametrize("fault", some_quick(SEEN_AT_ONCE))
def test_a_fault_in_a_two_day_file_is_kept_out(desk, fault):
    prices = desk.market.prices
    desk.deliver(SEEN_AT_ONCE[fault](prices[THURSDAY:FRIDAY], prices[:FRIDAY]))
    assert not (desk.on(FRIDAY, "n_stocks") == 32).any()
    assert status(desk).code == 1
    desk.deliver(prices[FRIDAY:MONDAY])
    assert_near_the_truth(desk, tolerance=0.25)
    assert_a_whole_file_restores(desk)


MENDED_NEXT_NIGHT = {
    "midday": lambda two: midday(two.iloc[1], two.iloc[0]),
    "one wrong price": lambda two: two.iloc[1] * np.where(two.columns == "S03", 1.3, 1),
    "one price too low": lambda two: two.iloc[1] * np.where(two.columns == "S03", 0.85, 1),
    "in cents": lambda two: two.iloc[1] * 100,
    "in euros": lambda two: two.iloc[1] * 0.85,
    "a sector in euros": lambda two: two.iloc[1] * np.where(two.columns.isin(ENERGY), 0.85, 1),
    "exchanged": lambda two: exchange(two).iloc[1],
}


@pytest.mark.parametrize("fault", some_quick(MENDED_NEXT_NIGHT))
def test_the_next_two_day_file_mends_last_nights_closes(desk, fault):
    prices = desk.market.prices
    two = prices[THURSDAY:FRIDAY].copy()
    two.iloc[1] = MENDED_NEXT_NIGHT[fault](two)
    desk.deliver(two)
    assert "The last delivery had them wrong" in desk.deliver(prices[FRIDAY:MONDAY]).err
    assert_same_index(desk.index, desk.undisturbed(MONDAY))
    assert status(desk).code == 0
    assert "already up to date" in desk.run().out


def test_a_wrong_row_that_the_vendor_never_mends_stays_open(desk):
    prices = desk.market.prices.copy()
    prices.loc[FRIDAY] *= 100
    desk.deliver(prices, factors_until=TUESDAY)
    assert f"on {FRIDAY} (S01" in status(desk).err
    assert set(desk.on(TUESDAY, "status")) == {"provisional"}
    assert_a_whole_file_restores(desk, TUESDAY)


def test_the_return_after_a_wrong_close_is_left_out_too(desk):
    prices = desk.market.prices
    desk.deliver(prices[THURSDAY:FRIDAY])
    five = prices[:MONDAY][-5:].copy()
    five.loc[FRIDAY] = five.iloc[0]
    assert f"they start from the closes of {FRIDAY}" in desk.deliver(five).err
    assert_same_index(desk.index, desk.undisturbed(THURSDAY))
    assert_a_whole_file_restores(desk)


def test_stocks_that_are_each_rescaled_are_no_midday_snapshot(desk):
    scales = np.random.default_rng(0).uniform(0.9, 1, 32)
    assert desk.deliver(desk.market.prices[THURSDAY:FRIDAY] * scales).err == ""
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))


def test_a_rescaled_file_and_the_right_one_after_it_are_not_held(desk):
    prices = desk.market.prices
    scales = np.linspace(0.87, 0.97, 32)
    assert desk.deliver(prices[THURSDAY:FRIDAY] * scales).err == ""
    assert desk.deliver(prices[FRIDAY:MONDAY]).err == ""
    assert_same_index(desk.index, desk.undisturbed(MONDAY))


def test_a_rescaled_file_is_no_midday_snapshot_in_a_volatile_market():
    rng = np.random.default_rng(0)
    days = pd.bdate_range("2020-01-01", periods=262, name="date").as_unit("ns")
    moves = rng.normal(0, 0.04, (262, 1)) + rng.normal(0, 0.012, (262, 38))
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), days).rename(columns=str)
    universe = Universe(as_spells(dict.fromkeys(prices, "Energy")))

    def record(closes):
        returns = Grid.of(closes.pct_change()[1:])
        precision = Grid(returns.dates, returns.tickers, np.int8(0))
        return Record(
            returns, precision, None, None, universe, none_applied(), "daily", closes[-9:]
        )

    recorded = record(prices[:-1] * np.linspace(0.9, 0.999, 38))
    linked = link(
        recorded, record(prices[-2:]), UsualMoves.of(recorded.returns, prices.columns), "none"
    )
    assert (linked.findings, linked.objection) == ([], None)


WRONG_FIRST_CLOSES = {
    "one halved": (["S03"], 0.5),
    "two in cents": (["S03", "S12"], 100),
    "a sector in euros": (ENERGY, 0.88),
    "a sector doubled": (ENERGY, 2),
}


@pytest.mark.parametrize("fault", some_quick(WRONG_FIRST_CLOSES))
def test_a_wrong_first_row_is_mended_however_often_it_is_read(desk, fault):
    tickers, factor = WRONG_FIRST_CLOSES[fault]
    two = desk.market.prices[THURSDAY:FRIDAY].copy()
    two.loc[THURSDAY, tickers] *= factor
    assert "This delivery had them wrong" in desk.deliver(two).err
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))
    assert "already up to date" in desk.run().out


def test_a_file_sent_again_with_one_first_close_corrected_mends_both_days(desk):
    prices = desk.market.prices
    wrong = prices.copy()
    wrong.loc[FRIDAY, "S03"] *= 1.3
    desk.deliver(wrong[THURSDAY:FRIDAY])
    desk.deliver(wrong[FRIDAY:MONDAY])
    desk.deliver(prices[FRIDAY:MONDAY])
    assert_same_index(desk.index, desk.undisturbed(MONDAY))


def test_splits_dividends_and_a_new_unit_change_no_return_and_say_nothing(desk):
    prices = desk.market.prices
    scales = pd.Series(1.0, prices.columns)
    scales[["S01", "S02"]] = 0.5, 10
    scales["S10":"S29"] = np.linspace(0.97, 0.995, 20)
    assert desk.deliver(prices[THURSDAY:FRIDAY] * scales).err == ""
    assert desk.deliver(prices[FRIDAY:MONDAY] * scales * 100).err == ""
    rebased = 100 * prices[MONDAY:] / prices.loc[MONDAY]
    assert desk.deliver(rebased).err == ""
    assert_same_index(desk.index, desk.undisturbed(TUESDAY))


def test_a_suspect_last_day_waits_for_the_next_file_even_with_its_factors(desk):
    prices = desk.market.prices
    two = prices[THURSDAY:FRIDAY].copy()
    two.loc[FRIDAY, "S03"] *= 1.9
    desk.deliver(two, factors_until=FRIDAY)
    assert "S03 +" in status(desk).err
    assert set(desk.on(FRIDAY, "status")) == {"provisional"}
    desk.deliver(prices[FRIDAY:MONDAY], factors_until=MONDAY)
    assert_same_index(desk.index, desk.undisturbed(MONDAY, MONDAY))


@pytest.mark.long
def test_a_final_day_that_proves_wrong_fails_status_until_it_is_restated(desk):
    prices = desk.market.prices
    two = prices[THURSDAY:FRIDAY].copy()
    two.iloc[1] = midday(two.iloc[1], two.iloc[0])
    desk.deliver(two, factors_until=FRIDAY)
    desk.deliver(prices[FRIDAY:MONDAY], factors_until=MONDAY)
    desk.deliver(prices[MONDAY:], factors_until=TUESDAY)
    assert f"--restate-from {FRIDAY}" in status(desk).err
    desk.run("--restate-from", FRIDAY)
    assert_near_the_truth(desk, factors_until=TUESDAY, tolerance=1e-9)
    # Two files' closes could as well differ by their scale, so the mend is a guess.
    assert (status(desk).code, set(desk.on(FRIDAY, "status"))) == (1, {"provisional"})
    desk.deliver(prices, factors_until=TUESDAY)
    assert_same_index(desk.index, desk.undisturbed(TUESDAY, TUESDAY))
    assert status(desk).code == 0


@pytest.mark.parametrize(("second_opinion", "code"), [(True, 0), (False, 1)])
def test_a_mended_day_is_in_doubt_only_until_a_longer_file_has_it(desk, second_opinion, code):
    prices = desk.market.prices.copy()
    two = prices[THURSDAY:FRIDAY].copy()
    two.loc[THURSDAY, "S03"] /= 2
    desk.deliver(two)
    desk.deliver(prices[:MONDAY] if second_opinion else prices[FRIDAY:MONDAY], factors_until=MONDAY)
    prices.loc[FRIDAY:, "S03"] *= 1.08
    assert f"1 return changed from {FRIDAY}" in desk.deliver(prices, factors_until=MONDAY).err
    assert status(desk).code == code


def test_a_file_cannot_overturn_a_mended_day_that_a_longer_one_has_confirmed(desk):
    prices = desk.market.prices.copy()
    two = prices[THURSDAY:FRIDAY].copy()
    two.loc[THURSDAY, "S03"] /= 2
    desk.deliver(two)
    desk.deliver(prices[:MONDAY])
    prices.loc[THURSDAY] *= np.resize([0.97, 1.03], 32)
    desk.deliver(prices[-6:])
    assert status(desk).code == 1
    assert_same_index(desk.index, desk.undisturbed(MONDAY))


def august(change):
    def fault(factors):
        new = factors["2020-08-01":"2020-08-31"]
        return pd.concat([factors[:"2020-07-31"], change(new, factors)])

    return fault


def columns_exchanged(table, one, other):
    return table.rename(columns={one: other, other: one})[table.columns]


WRONG_FACTORS = {
    "zero": august(lambda new, _: new * 0),
    "percent": august(lambda new, _: new.assign(**new.drop(columns="RF") * 100)),
    "a hundredth": august(lambda new, _: new / 100),
    "a day off": august(lambda new, whole: whole.shift().loc[new.index]),
    "negated": august(lambda new, _: new.assign(**-new.drop(columns="RF"))),
    "market and SMB": august(lambda new, _: columns_exchanged(new, "Mkt-RF", "SMB")),
    "one row in percent": august(lambda new, _: pd.concat([new[:-1], new[-1:] * 100])),
    "SMB and HML throughout": lambda whole: columns_exchanged(whole[:"2020-08-31"], "SMB", "HML"),
    "short, without RF": lambda whole: whole["2020-07-15":"2020-08-31"].drop(columns="RF"),
    "a month skipped": lambda whole: whole["2020-09-01":"2020-09-10"],
}


@pytest.mark.parametrize("fault", some_quick(WRONG_FACTORS))
def test_wrong_factors_are_held_and_the_prices_go_out(desk, fault):
    market = desk.market
    desk.write(factors=WRONG_FACTORS[fault](market.factors))
    for day in (FRIDAY, MONDAY):
        desk.write(prices=market.prices[:day][-2:])
        assert "The new factors are held" in desk.run().err
        assert_same_index(desk.index, desk.undisturbed(day))
    assert status(desk).code == 1
    assert_a_whole_file_restores(desk, "2020-08-31")


@pytest.mark.long
def test_a_wrong_factor_that_became_final_is_named_when_it_is_mended(desk):
    factors = desk.market.factors[:"2020-08-31"].copy()
    day = factors["Mkt-RF"]["2020-08-01":].abs().idxmax()
    factors.loc[day, "Mkt-RF"] = 0
    desk.write(factors=factors)
    desk.run()
    desk.run("--accept")
    desk.deliver(desk.market.prices, factors_until="2020-08-31")
    assert f"--restate-from {day:%F} to mend them" in status(desk).err
    desk.run("--restate-from", f"{day:%F}")
    assert_a_whole_file_restores(desk, "2020-08-31")


@pytest.mark.long
def test_accepted_factors_are_taken_and_not_held_again(desk):
    desk.write(factors=WRONG_FACTORS["short, without RF"](desk.market.factors))
    desk.run()
    assert "removes 1 factor from the record (RF)" in desk.run("--accept").err
    desk.write(prices=desk.market.prices)
    assert desk.run().err == ""
    desk.write(factors=desk.market.factors["2020-08-15":"2020-09-10"])
    desk.run()
    assert_near_the_truth(desk, factors_until="2020-09-10")
    assert desk.index["date"].nunique() == 60


def dated(table, day):
    return table.set_axis([*table.index[:-1], pd.Timestamp(day)]).rename_axis("date")


@pytest.mark.long
def test_rows_of_the_future_never_enter(desk):
    market = desk.market
    desk.write(factors=dated(market.factors[:"2020-08-03"], "2052-08-03"))
    desk.write(prices=dated(market.prices[THURSDAY:MONDAY], "2052-09-21"))
    said = desk.run().err
    assert ("2052-08-03" in said, "2052-09-21" in said) == (True, True)
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))
    desk.write(prices=dated(market.prices[FRIDAY:MONDAY], "2021-09-21"))
    assert "2021-09-21" in desk.run().err
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))
    assert_a_whole_file_restores(desk)


@pytest.mark.long
def test_a_date_of_the_future_that_is_stored_already_is_taken_out(desk, monkeypatch):
    prices = desk.market.prices

    def set_clock(moment):
        monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(moment, tz="UTC"))

    set_clock("2020-09-23")
    desk.deliver(prices, factors_until=TUESDAY)
    set_clock("2020-09-18 22:00")
    assert "in the future" in status(desk).err
    assert "Left out of the record" in desk.deliver(prices[:FRIDAY], factors_until=FRIDAY).err
    assert_same_index(desk.index, desk.undisturbed(FRIDAY, FRIDAY))
    set_clock("2020-09-23")
    assert_a_whole_file_restores(desk, TUESDAY)


def test_mondays_close_dated_sunday_does_not_count_twice(desk):
    prices = desk.market.prices
    desk.deliver(prices[THURSDAY:FRIDAY])
    assert "2020-09-20" in desk.deliver(dated(prices[FRIDAY:MONDAY], "2020-09-20")).err
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))
    assert_a_whole_file_restores(desk)


def test_mondays_factors_dated_sunday_do_not_count_twice(desk):
    desk.write(factors=dated(desk.market.factors[:"2020-08-10"], "2020-08-09"))
    assert "2020-08-09" in desk.run().err
    assert_a_whole_file_restores(desk, "2020-08-31")


def test_a_special_session_is_taken_on_request_and_stays(desk):
    prices = desk.market.prices[THURSDAY:].set_axis(
        pd.to_datetime([THURSDAY, FRIDAY, "2020-09-20", MONDAY]).rename("date")
    )
    assert "run with --accept" in desk.deliver(prices[:3]).err
    desk.run("--accept")
    assert desk.deliver(prices[2:]).err == ""
    assert pd.Timestamp("2020-09-20") in set(desk.index["date"])


@pytest.mark.parametrize("rows", [3, 6, 25])
@pytest.mark.parametrize("shifted", ["dates", "columns"])
def test_a_short_file_overwrites_no_provisional_day(desk, shifted, rows):
    prices, before = desk.market.prices[:FRIDAY], desk.index
    wrong = (
        prices.shift()
        if shifted == "dates"
        else prices.set_axis(np.roll(prices.columns, 1), axis=1)
    )
    assert "delivery is held" in desk.deliver(wrong[-rows:]).err
    assert desk.index.equals(before)


def test_two_columns_exchanged_in_a_long_file_are_held(desk):
    assert "S03, S20 are other stocks'" in desk.deliver(exchange(desk.market.prices)).err


@pytest.mark.without_page(applies=False)
@pytest.mark.long
def test_overwritten_returns_fail_status_until_they_are_put_back(desk):
    prices = desk.market.prices.copy()
    prices.loc["2020-09-08":, "S03"] *= 1.12
    assert "Energy on 2020-09-08 went from" in desk.deliver(prices[:FRIDAY]).err
    desk.deliver(prices[FRIDAY:MONDAY])
    assert status(desk).code == 1
    assert "Energy on 2020-09-08 went from" in (desk.latest / "report.html").read_text()
    assert_a_whole_file_restores(desk)


@pytest.mark.parametrize("fault", ["lacks", "respells"])
@pytest.mark.long
def test_a_list_that_ends_a_sector_is_held_and_the_prices_go_out(desk, fault):
    sectors = desk.market.sectors
    desk.write(
        sectors=sectors.drop(ENERGY) if fault == "lacks" else sectors.replace("Energy", "Enrgy")
    )
    assert "they drop or respell Energy" in desk.deliver(desk.market.prices[THURSDAY:FRIDAY]).err
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))
    assert status(desk).code == 1
    desk.deliver(desk.market.prices[FRIDAY:MONDAY], "--accept")
    assert "Energy" not in desk.on(MONDAY)
    assert desk.findings("removed")["message"].str.contains("Energy from the index").any()
    assert_a_whole_file_restores(desk)


def test_the_right_list_takes_back_last_nights_small_change(desk):
    desk.write(sectors=desk.market.sectors.drop("S01").mask(lambda s: s.index == "S09", "Energy"))
    desk.deliver(desk.market.prices[THURSDAY:FRIDAY])
    desk.write(sectors=desk.market.sectors)
    desk.run()
    assert_same_index(desk.index, desk.undisturbed(FRIDAY))


def test_replacing_the_inputs_from_tonight_keeps_the_earlier_record(desk):
    desk.deliver(
        desk.market.prices[:THURSDAY][-63:], "--restate-from", THURSDAY, "--replace-inputs"
    )
    assert_same_index(desk.index, desk.undisturbed(THURSDAY))
    assert len(desk.release.table("inputs")) == desk.market.prices[:THURSDAY][1:].size


def test_published_days_go_only_on_a_request_that_names_them(desk):
    before = desk.index
    members = desk.market.sectors.to_frame().assign(start=None, end="2020-08-31")
    later = desk.market.sectors.to_frame().assign(start="2020-09-10", end=None)
    desk.write(sectors=pd.concat([members, later]))
    refused = desk.attempt()
    assert (refused.code, desk.index.equals(before)) == (2, True)
    assert "7 published days, 2020-09-01 to 2020-09-09" in refused.err
    result = desk.run("--restate-from", "2020-09-01")
    assert "removes 7 published days" in result.err
    assert "removes 7 published days" in result.out


@pytest.mark.long
def test_a_hole_stays_in_status_and_open_until_it_is_filled_or_accepted(desk):
    prices = desk.market.prices
    desk.deliver(prices[MONDAY:])
    desk.deliver(prices[MONDAY:], factors_until=TUESDAY)
    assert f"reaches back to {THURSDAY}" in status(desk).err
    assert set(desk.on(TUESDAY, "status")) == {"provisional"}
    desk.run("--accept")
    assert (status(desk).code, set(desk.on(TUESDAY, "status"))) == (0, {"final"})
    assert cli("rollback", 3, "-w", desk.folder).code == 0
    assert_a_whole_file_restores(desk, TUESDAY)


@pytest.mark.parametrize("limit", [None, 0.1], ids=["free", "at a limit"])
def test_a_crash_goes_out(desk, limit):
    rng, prices = np.random.default_rng(0), desk.market.prices[THURSDAY:].copy()
    crash = -0.13 * rng.uniform(0.5, 1.5, (2, 32)) + rng.normal(0, 0.03, (2, 32))
    prices.iloc[1:3] = prices.iloc[0].to_numpy() * np.cumprod(
        1 + np.maximum(crash, -(limit or 1)), axis=0
    )
    for day in (FRIDAY, MONDAY):
        desk.deliver(prices[:day][-2:])
        assert desk.on(day, "n_stocks")["Market"] == 32
        assert status(desk).code == 0
