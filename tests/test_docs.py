import json
import re

import pytest

from sector_xi.config.loading import all_keys
from sector_xi.config.reading import ReadOptions
from tests.support.real import ROOT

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
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, namespace)
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", example)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
