"""Every public function explains itself, with an example that runs."""

import doctest
import inspect

import pytest

from tools import site

FUNCTIONS = {
    name: value for name, value in site.public_names().items() if inspect.isfunction(value)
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
