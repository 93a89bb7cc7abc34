"""The members list, the French library and the calendar."""

import exchange_calendars
import pandas as pd
import pytest

from sector_xi.errors import SourceError
from sector_xi.ingest import read_sectors
from sector_xi.ingest.live import integrity
from sector_xi.ingest.live.constituents import update_constituents
from sector_xi.ingest.live.french import download_factors
from sector_xi.market import calendar
from tests.support.live import french_zip
from tests.support.servers import Reply


def factors(world):
    world.findings = []
    return download_factors("ff3", world.cache, world.settings.download, world.findings)[0]


def members(world):
    world.findings = []
    path, _, renames = update_constituents(world.cache, world.settings, world.findings)
    world.renames = renames[["old", "new", "date"]]
    return read_sectors(path)


def lines(table):
    return table.to_csv(index=False, header=False).split()


def test_retry_after_is_honoured(world):
    busy = Reply(status=503, headers=[("Retry-After", "17")])
    world.replies["french"] = [busy, Reply(status=500)]
    assert factors(world).exists()
    assert world.slept == [17, 4]


@pytest.mark.parametrize("fault", ["html", "cut zip", "cut transfer", "empty", "401", "older"])
def test_bad_reply_never_replaces_cached_factors(world, fault):
    good = factors(world).read_bytes()
    replies = {
        "html": Reply(b"<html>Maintenance</html>"),
        "cut zip": Reply(good[:500]),
        "cut transfer": Reply(good[:500], headers=[("Content-Length", len(good))]),
        "empty": Reply(),
        "401": Reply(status=401),
        "older": Reply(french_zip(world.factors[:-30])),
    }
    world.fail(["french"], replies[fault])
    assert factors(world).read_bytes() == good
    assert "Using the cached copy" in world.warnings[0]


def test_damaged_factors_are_not_used_even_when_the_library_is_down(world):
    path = factors(world)
    path.write_bytes(path.read_bytes().replace(b"20200731", b"20200831"))
    assert list(integrity.damaged_files(world.cache)) == [path]
    world.replies["french"] = [Reply(status=401)]
    with pytest.raises(SourceError, match="HTTP status 401"):
        factors(world)
    assert b"20200731" in factors(world).read_bytes()


@pytest.mark.parametrize(
    ("update", "quiet", "stale", "words"),
    [
        (factors, "2020-11-02", "2020-12-01", "has not moved past 2020-07-31"),
        (members, "2021-01-04", "2021-02-01", "has not changed since 2020-09-01"),
    ],
)
def test_a_source_that_stands_still_draws_one_lasting_warning(world, update, quiet, stale, words):
    def warnings_on(day):
        world.evening(day)
        update(world)
        return world.warnings

    assert warnings_on("2020-09-01") == warnings_on(quiet) == []
    [warning] = warnings_on(stale)
    assert words in warning
    assert warnings_on("2021-03-01") == [warning]
    world.sectors["S01"] = "Utilities"
    world.factors = world.factors.rename({world.factors.index[-1]: pd.Timestamp("2021-01-29")})
    assert warnings_on("2021-03-02") == []


def test_constituent_changes_are_dated_and_sub_industries_refused(world):
    members(world)
    world.sectors = world.sectors.rename({"S02": "NEW", "S03": "S03 (Previously X)"})
    world.sectors["S01"] = "Utilities"
    history = members(world)
    assert lines(history.dropna(subset=["start", "end"], how="all")) == [
        "S01,Energy,,2020-09-01",
        "S02,Energy,,2020-09-01",
        "S01,Utilities,2020-09-02,",
        "NEW,Energy,2020-09-02,",
    ]
    world.sectors[:] = "Regional Banks"
    assert members(world).equals(history)
    assert "not GICS sectors" in world.warnings[0]


@pytest.mark.parametrize(
    ("lists", "expected"),
    [
        (["OLD", "NEW"], ["OLD,NEW,2020-09-03"]),
        (["OLD", "", "NEW"], ["OLD,NEW,2020-09-04"]),
        (["OLD", "NEW", "OLD"], ["OLD,NEW,2020-09-03", "NEW,OLD,2020-09-04"]),
        (["OLD", "OTHER"], []),
        (["OLD", "", "OLD"], []),
        (["A", "A C"], []),
        (["A", "C"], []),
        (["OLD NEW", "OLD", "NEW"], []),
        (["A C", "A C2"], ["C,C2,2020-09-03"]),
        (["A C", "A2 C2"], ["A,A2,2020-09-03", "C,C2,2020-09-03"]),
        (["A C", "NEW"], []),
    ],
)
def test_the_cik_identifies_a_rename_and_not_another_share_class(world, lists, expected):
    world.ciks = {name: ("7", f"Seven (Class {name[0]})") for name in ("A", "A2", "C", "C2")}
    world.ciks |= {"OLD": ("7.0", "Seven"), "NEW": ("0007", "Sept"), "OTHER": ("8", "Eight")}
    others = pd.Series("Energy", [f"X{number}" for number in range(40)])
    for day, listed in enumerate(lists, 1):
        world.evening(f"2020-09-0{day}")
        world.sectors = pd.concat([others, pd.Series("Energy", listed.split(), dtype="str")])
        members(world)
    assert lines(world.renames) == expected


def test_the_members_of_the_first_release_go_on_with_their_ciks(world):
    folder = world.cache / "constituents"
    folder.mkdir(parents=True)
    spells = "ticker,sector,start,end\nGONE,Energy,,2020-06-30\nOLD,Energy,2020-07-01,\n"
    (folder / "history.csv").write_text(spells)
    (folder / "latest.csv").write_text("Symbol,GICS Sector,CIK\nOLD,Energy,7\n")
    assert integrity.damaged_files(world.cache) == {}
    world.sectors, world.ciks = pd.Series({"NEW": "Energy"}), {"NEW": ("7", "Seven")}
    assert lines(members(world)) == [
        "GONE,Energy,,2020-06-30",
        "OLD,Energy,2020-07-01,2020-09-01",
        "NEW,Energy,2020-09-02,",
    ]
    assert (lines(world.renames), world.warnings) == (["OLD,NEW,2020-09-02"], [])


@pytest.mark.parametrize("name", ["members.json", "history.csv"])
def test_each_copy_of_the_members_mends_the_other(world, name):
    members(world)
    world.sectors["S01"] = "Utilities"
    history, path = members(world), world.cache / "constituents" / name
    path.write_bytes(path.read_bytes().replace(b"2020-09-01", b"2020-08-01"))
    assert list(integrity.damaged_files(world.cache)) == [path]
    world.fail(["constituents"], Reply(status=404))
    assert members(world).equals(history)
    assert f"{name} is damaged" in world.warnings[0]
    assert integrity.damaged_files(world.cache) == {}


def test_with_both_copies_damaged_the_list_starts_again(world):
    first = members(world)
    for path in (world.cache / "constituents").iterdir():
        path.write_bytes(path.read_bytes()[:70])
    assert members(world).equals(first)
    assert "starts again" in world.warnings[-1]


@pytest.mark.parametrize("exchange", ["XSHG", "XBOM", "XSES", "XDFM"])
def test_a_calendar_that_ends_with_the_year_works_in_december_and_after(monkeypatch, exchange):
    known = exchange_calendars.get_calendar(exchange)
    end = known.bound_max()
    december, january = (end + pd.offsets.Week(weeks, weekday=2) for weeks in (-2, 3))
    for day, warnings in ((december, 0), (january, 1)):
        evening = day.tz_localize("UTC") + pd.Timedelta(hours=20)
        monkeypatch.setattr(calendar, "now", lambda evening=evening: evening)
        assert calendar.last_finished_session(exchange) == day
        assert len(calendar.if_outdated(exchange, day)) == warnings
    days = calendar.sessions(exchange, pd.Timestamp(end.year, 2, 1), january)
    holidays = pd.bdate_range(days[0], end).difference(days)
    assert len(holidays) > 0
    assert not any(known.is_session(day) for day in holidays if day <= known.last_session)
