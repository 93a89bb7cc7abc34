import json
import re

import pytest

from sector_xi.config.loading import all_keys
from sector_xi.config.reading import ReadOptions
from tests.support.projects import cli
from tests.support.real import ROOT
from tools import site

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if "```python" in page.read_text("utf-8")]


def settings_rows():
    keys = {key: field for key, field in all_keys().items() if not key.startswith("read.")}
    for key, field in (keys | all_keys(ReadOptions, "read.INPUT.")).items():
        default = "" if field.default is None else f"`{json.dumps(field.default, default=str)}`"
        yield f"| `{key}` | {'' if key.endswith('_url') else default} | {field.description} |"


def test_settings_page_lists_every_setting_as_it_is():
    lines = (ROOT / "docs/settings.md").read_text("utf-8").splitlines()
    assert {line for line in lines if re.match(r"\| `\w+\.", line)} == set(settings_rows())


@pytest.mark.filterwarnings("ignore::sector_xi.moments.FewRowsWarning")
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_examples_run_and_print_what_they_say(page, capsys):
    namespace = {}
    examples = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    if any("sector-xi-demo" in example for example in examples):
        assert cli("demo", "--direct").code == 0
    for example in examples:
        exec(example, namespace)
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", example)


def test_the_reference_has_every_public_name():
    pages = site.reference_pages()
    for dotted in [*site.public_names(), "sector_xi.errors.InputError"]:
        package, _, name = dotted.rpartition(".")
        assert f":: {name}\n" in pages[package]


@pytest.mark.filterwarnings("ignore:'myst_parser:PendingDeprecationWarning")
@pytest.mark.parametrize(
    ("text", "listed", "fault"),
    [
        ("[a](../README.md#the-top) [b](#its-part) [c](data.csv)", "[Page](docs/page.md)", None),
        ("[a](gone.md)", "[Page](docs/page.md)", "gone"),
        ("[a](gone.csv)", "[Page](docs/page.md)", "gone.csv"),
        ("![a](gone.png)", "[Page](docs/page.md)", "gone.png"),
        ("[a](../README.md#gone)", "[Page](docs/page.md)", "gone"),
        ("[a](#gone)", "[Page](docs/page.md)", "gone"),
        ("", "", "isn't included"),
    ],
)
def test_a_broken_link_fails_the_site(tmp_path, capsys, text, listed, fault):
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text(f"# The top\n\n| For | Page |\n|-|-|\n| All | {listed} |\n")
    (tmp_path / "docs/page.md").write_text(f"# Page\n\n## Its part\n\n{text}\n")
    (tmp_path / "docs/data.csv").write_text("a\n")
    is_sound = site.build(tmp_path, {"library": "Library\n=======\n"})
    assert is_sound == (fault is None)
    assert (tmp_path / site.SITE / "index.html").exists() == is_sound
    assert fault is None or fault in capsys.readouterr().err
