"""Share a slow test's cases between `make test` and `make test-long`."""

import pytest


def some_quick(cases, every=3):
    """The first case and every so many after it stay in `make test`."""
    return [
        pytest.param(case, marks=[pytest.mark.long] if number % every else [])
        for number, case in enumerate(cases)
    ]
