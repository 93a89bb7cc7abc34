"""The names of portfolios whose addresses differ only in what may not be shown."""

import re

import pytest

from sector_xi.ingest.inputs import input_name
from tests.support.servers import Reply

FILE = "https://{}desk.test/holdings.csv.gz{}"


def names(addresses):
    return [input_name(address, addresses) for address in addresses]


@pytest.mark.parametrize(
    "form",
    [
        FILE.format("", "?fund={fund}&token={secret}"),
        FILE.format("me:{secret}@", "?{fund}"),
        FILE.format("{fund}:{secret}@", ""),
    ],
)
def test_a_name_outlasts_a_new_order_a_new_fund_and_a_new_secret(form):
    def listed(funds, secret):
        return [form.format(fund=fund, secret=secret) for fund in funds]

    first, second = names(listed("AB", "hush"))
    assert first != second
    assert re.fullmatch(r"https://(\*+@)?desk\.test/holdings \([0-9a-f]{8}\)\.csv\.gz", first)
    assert names(listed("CBA", "renewed"))[1:] == [second, first]


def test_addresses_that_differ_only_in_their_token_are_told_apart():
    addresses = [FILE.format("", f"?token={token}") for token in ("hush", "quiet")]
    assert len(set(names(addresses))) == 2
    assert names(addresses[::-1]) == names(addresses)[::-1]


def test_an_address_without_a_namesake_keeps_its_plain_name():
    address = FILE.format("", "?fund=A")
    listed = [address, address, "https://desk.test/other.csv?fund=B"]
    assert input_name(address, listed) == FILE.format("", "")


@pytest.mark.without_page
@pytest.mark.long
def test_portfolios_keep_their_names_when_the_list_is_reordered(project, server):
    server.answer = lambda request: Reply(f"ticker,weight\n{request.query['fund']},1\n".encode())
    addresses = [f"{server.url}/holdings.csv?fund={fund}&token=hush" for fund in ("S01", "S02")]

    def holdings(listed):
        project.run("--start", "2020-09-01", f"--set=data.portfolios={listed}")
        stored = project.workspace.release().table("holdings")
        return dict(zip(stored["portfolio"], stored["ticker"], strict=True))

    first = holdings(addresses)
    assert sorted(first.values()) == ["S01", "S02"]
    assert holdings(addresses[::-1]) == first
