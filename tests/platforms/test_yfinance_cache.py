"""yfinance's own SQLite files, really damaged, in a folder of the test's."""

import pytest
from yfinance import cache


@pytest.fixture
def folder(tmp_path):
    usual = cache._TzDBManager.get_location()
    cache.set_cache_location(str(tmp_path))
    yield tmp_path
    cache.set_cache_location(usual)


def test_damaged_files_cost_no_ticker_and_are_left_alone(world, folder):
    files = [folder / "tkr-tz.db", folder / "cookies.db"]
    for file in files:
        file.write_bytes(b"x" * 5000)
    assert world.download("yahoo").loc["2020-09-01"].count() == 3
    assert (world.findings, world.asked_for) == ([], ["S01", "S02", "S03"])
    assert {file.read_bytes() for file in files} == {b"x" * 5000}
