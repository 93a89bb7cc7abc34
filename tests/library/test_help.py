"""Every public function explains itself, with an example that runs."""

import doctest
import inspect

import pytest

from tools import interface

FUNCTIONS = {
    name: value for name, value in interface.public_names().items() if inspect.isfunction(value)
}
# Their examples read the demo's workspace, so the test of the demo runs them.
NEEDS_THE_DEMO = ("sector_xi.load_index", "sector_xi.load_history")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_is_complete_and_its_example_runs(name):
    function = FUNCTIONS[name]
    text, signature = inspect.getdoc(function), inspect.signature(function)
    for section in ("Parameters", "Returns", "Examples"):
        assert f"\n{section}\n{'-' * len(section)}\n" in text
    described = [line.split(" :")[0] for line in text.split("\nReturns\n")[0].splitlines()]
    described = {word.strip(" *\\") for line in described for word in line.split(",")}
    assert set(signature.parameters) <= described
    assert len(str(signature)) < 500

    [example] = doctest.DocTestFinder(recurse=False).find(function)
    assert example.examples
    if name not in NEEDS_THE_DEMO:
        runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
        assert runner.run(example).failed == 0


def test_the_interface_check_notices_a_lost_argument(tmp_path, monkeypatch, capsys):
    lost = "argument sector_xi.moments.mae [1] order = 2"
    (tmp_path / "released.txt").write_text(f"command run\n{lost}\n")
    monkeypatch.setattr(interface, "RELEASED", tmp_path / "released.txt")
    assert interface.main([]) == 1
    assert capsys.readouterr().out.startswith(f"Gone or changed: {lost}\n1 of 2")
