"""The configuration file and its overrides."""

import pytest

from sector_xi.config import load_settings
from sector_xi.config.loading import salvage_notify
from sector_xi.errors import ConfigError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_path_is_relative_to_the_file(tmp_path, encoding):
    folder = tmp_path / "desk"
    folder.mkdir()
    (folder / "a.toml").write_text(
        '[data]\nprices = "Yahoo"\nfactors = ["é.csv", "s3://desk/b.csv"]\n'
        '[export]\nfolder = "out"\ndatabase = "sqlite:///desk.db"\n[report]\ntitle = "out"\n',
        encoding,
    )
    settings = load_settings("desk/a.toml", ["data.sectors=s.csv"])
    assert (settings.data.prices, settings.data.sectors) == ("yahoo", str(tmp_path / "s.csv"))
    assert settings.data.factors == [str(folder / "é.csv"), "s3://desk/b.csv"]
    assert (settings.export.folder, settings.report.title) == (str(folder / "out"), "out")
    assert settings.export.database.get_secret_value() == f"sqlite:///{folder / 'desk.db'}"


def test_an_override_changes_one_entry_of_a_table(tmp_path):
    (tmp_path / "a.toml").write_text('[notify.var_limits]\nA = 5\n"U.S. Fund" = 7\n')
    overrides = ["notify.var_limits.U.S. Fund=2%", "notify.var_limits.B=9"]
    limits = load_settings("a.toml", overrides).notify.var_limits
    assert limits == {"A": 5, "U.S. Fund": "2%", "B": 9}
    assert load_settings(None, ["notify.var_limits={A = 5}"]).notify.var_limits == {"A": 5}
    with pytest.raises(ConfigError, match=r"Unknown setting index\.window\.x"):
        load_settings(None, ["index.window.x=1"])


def test_the_channels_of_a_broken_file_are_salvaged(tmp_path):
    (tmp_path / "a.toml").write_text('[index\n[notify]\nblock = "mail/desk"\nwebhook = 5\n')
    notify = salvage_notify("a.toml", ["nonsense"])
    assert (notify.block, notify.webhook) == ("mail/desk", None)


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("duckdb:///risk.db", "duckdb:///{}/risk.db"),
        ("sqlite+pysqlite:///risk.db?timeout=5", "sqlite+pysqlite:///{}/risk.db?timeout=5"),
        ("duckdb:////srv/risk.db", "duckdb:////srv/risk.db"),
        ("duckdb:///:memory:", "duckdb:///:memory:"),
        ("sqlite:///file:risk.db?uri=true", "sqlite:///file:risk.db?uri=true"),
        ("postgresql:///risk", "postgresql:///risk"),
    ],
)
def test_a_databases_file_is_relative_to_the_settings_too(tmp_path, address, expected):
    (tmp_path / "desk").mkdir()
    (tmp_path / "desk/a.toml").write_text(f'[export]\ndatabase = "{address}"\n')
    found = load_settings("desk/a.toml").export.targets()["export.database"]
    assert found == expected.format(tmp_path / "desk")


@pytest.mark.parametrize("key", ["schedule.timezone", "read.prices.time_zone"])
def test_a_region_is_no_time_zone(key):
    with pytest.raises(ConfigError, match=f"{key}: 'America' is not a time zone"):
        load_settings(overrides=[f"{key}=America"])
