"""Check that the released public interface is still there: `python -m tools.interface`.

At a release, `python -m tools.interface --record` makes the present interface the released one.
"""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path

import pandas as pd
import typer

import sector_xi
from sector_xi import errors
from sector_xi.config.loading import all_keys
from sector_xi.index import aggregate
from sector_xi.ingest import simple_returns
from sector_xi.simulate import simulate_market
from sector_xi_flows.cli import app
from sector_xi_flows.environment import configure_prefect

RELEASED = Path(__file__).with_name("released_interface.txt")
_PACKAGES = (
    "config",
    "ingest",
    "factors",
    "volatility",
    "index",
    "moments",
    "simulate",
    "outlook",
    "correlations",
    "portfolios",
    "themes",
)


def public_names() -> dict[str, object]:
    """The library's public functions and classes, by their dotted names."""
    folder = Path(sector_xi.__file__).parent
    packages = [import_module(f"sector_xi.{p}") for p in _PACKAGES if (folder / p).exists()]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (sector_xi, *packages)
        for name in module.__all__
        if name != "__version__"
    }


def interface() -> set[str]:
    """A line for each thing on which a program may rely."""
    lines = {*_commands(), *_columns()}
    lines |= {f"setting {key} = {field.default!r}" for key, field in all_keys().items()}
    for name, value in public_names().items():
        lines |= set(_members(name, value) if inspect.isclass(value) else _arguments(name, value))
    for name, error in inspect.getmembers(errors, inspect.isclass):
        if issubclass(error, Exception):
            lines |= {f"error {name} is {base.__name__}" for base in error.__mro__[:-3]}
    configure_prefect()
    return lines | set(_arguments("flow", import_module("sector_xi_flows.flow").daily.fn))


def _arguments(name: str, function: Callable[..., object]) -> Iterator[str]:
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"function {name} needs ({', '.join(required)})"
    for position, parameter in enumerate(parameters):
        place = position if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else "keyword"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"argument {name} [{place}] {parameter.name}{default}"


def _members(name: str, kind: type) -> Iterator[str]:
    yield f"class {name}"
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
        public = [field for field in fields if not field.startswith("_")]
        yield from (f"attribute {name} [{fields.index(field)}] {field}" for field in public)
        own = [member for member in dir(kind) if not member.startswith("_")]
        yield from (f"member {name}.{member}" for member in own if member not in fields)


def _commands() -> Iterator[str]:
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for parameter in command.params:
            yield from (f"flag {name} {flag}" for flag in parameter.opts)


def _columns() -> Iterator[str]:
    market = simulate_market(stocks=3, sectors=1, days=80)
    returns = simple_returns(market.prices)
    result = sector_xi.realized_xi(returns, market.sectors, market.factors, model="constant")
    tables: dict[str, pd.DataFrame] = {
        "aggregate": aggregate(returns, returns * 0 + 1, market.sectors),
        **vars(result),
    }
    for name, table in tables.items():
        yield from (f"column {name} [{place}] {column}" for place, column in enumerate(table))


def main(arguments: list[str]) -> int:
    present = interface()
    if arguments == ["--record"]:
        RELEASED.write_text("".join(f"{line}\n" for line in sorted(present)), "utf-8")
        return 0
    released = RELEASED.read_text("utf-8").splitlines()
    lost = [line for line in released if line not in present]
    print(*(f"Gone or changed: {line}" for line in lost), sep="\n", end="\n" * bool(lost))
    print(f"{len(released) - len(lost)} of {len(released)} released items are still there.")
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
