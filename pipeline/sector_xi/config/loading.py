"""Settings from a TOML file and overrides. `tomllib` parses, and pydantic converts and checks.

What is ours: paths are relative to the file, and a message names its setting and shows no secret.
"""

import difflib
import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from sector_xi.config.operation import Notify
from sector_xi.config.secrets import MASK, SECRETS, is_address, scrubbed
from sector_xi.config.settings import MARKET_INPUTS, Settings
from sector_xi.errors import ConfigError

M = TypeVar("M", bound=BaseModel)
Tables = dict[str, Any]

# The settings that hold paths, each with the words that name a service instead.
_PATHS = {f"data.{key}": services for key, services in MARKET_INPUTS.items()}
_PATHS |= dict.fromkeys(["data.portfolios", "data.benchmark", "export.folder"], ())
# With a colon it is no relative path, but such as `:memory:` or `file:risk.db`.
_DATABASE_FILE = re.compile(r"((?:sqlite|duckdb)(?:\+\w+)?:///)([^:]+)")
_TABLES_WITH_SECRETS = tuple(key.partition(".")[0] for key in SECRETS)


def load_settings(path: Path | str | None = None, overrides: Sequence[str] = ()) -> Settings:
    """Read and check the settings, as the command line does.

    Parameters
    ----------
    path : path, optional
        A TOML file such as `sector-xi.toml`. Paths in it are relative to its folder. Without a
        file, every setting has its default.
    overrides : sequence of str
        Changes in the form `section.key=value`, as for `--set`. They win over the file, and paths
        in them are relative to the current folder.

    Returns
    -------
    Settings
        A frozen object with an attribute for each section.

    Raises
    ------
    ConfigError
        If the file cannot be read, or a setting is unknown or invalid. The message names it.

    Examples
    --------
    >>> from sector_xi.config import load_settings
    >>> settings = load_settings(overrides=["index.smoothing=20", "volatility.model=garch"])
    >>> settings.index.smoothing, settings.volatility.model
    (20, 'garch')
    """
    tables = _with_paths_in(Path(path).absolute().parent, _read_file(Path(path))) if path else {}
    changes = _with_paths_in(Path.cwd(), reduce(_merge, map(_parse_override, overrides), {}))
    # Prices given for one run replace the file's returns, and the other way round.
    if {"prices", "returns"} & changes.get("data", {}).keys():
        tables = _merge(tables, {"data": {"prices": None, "returns": None}})
    origin = f"{path} or the options" if path and overrides else str(path or "the settings")
    return validate(Settings, _merge(tables, changes), origin)


def salvage_notify(path: Path | str | None, overrides: Sequence[str] = ()) -> Notify:
    """Whom to tell that the settings are wrong: each channel that is right by itself."""
    parts = []
    with suppress(ConfigError):
        parts = _valid_parts(_read_text(Path(path), errors="replace")) if path else []
    for override in overrides:
        with suppress(ConfigError):
            parts.append(_parse_override(override))
    channels = {}
    for part in parts:
        for key in ("block", "webhook", "urls"):
            with suppress(KeyError, TypeError, ValidationError):
                channels[key] = getattr(Notify(**{key: part["notify"][key]}), key)
    return Notify(**channels)


def validate(model: type[M], tables: Mapping[str, Any], origin: str) -> M:
    """The model of these values, or a `ConfigError` that names each wrong one."""
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, model) for problem in error.errors())
        raise ConfigError(f"In {origin}: {' '.join(problems)}") from None


def all_keys(model: type[BaseModel] = Settings, prefix: str = "") -> dict[str, FieldInfo]:
    """Every setting by its dotted name."""
    keys: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            keys |= all_keys(type(field.default), f"{prefix}{name}.")
        else:
            keys[prefix + name] = field
    return keys


def _read_text(path: Path, errors: str = "strict") -> str:
    try:
        content = path.read_bytes()
        # Windows' editors and shells save with a byte order mark, or as UTF-16.
        return content.decode(json.detect_encoding(content), errors)
    except OSError as error:
        raise ConfigError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def _read_file(path: Path) -> Tables:
    text = _read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Put Windows paths in single quotes." if "\\" in text else ""
        raise ConfigError(f"{path} is not valid TOML: {error}.{hint}") from None


def _valid_parts(text: str) -> list[Tables]:
    """The whole text or, if it is broken, each line that parses under its heading."""
    with suppress(tomllib.TOMLDecodeError):
        return [tomllib.loads(text)]
    parts, heading = [], ""
    for line in map(str.strip, text.splitlines()):
        heading = line if line.startswith("[") else heading
        with suppress(tomllib.TOMLDecodeError):
            parts.append(tomllib.loads(f"{heading}\n{line}"))
    return parts


def _parse_override(override: str) -> Tables:
    key, equals, text = override.partition("=")
    if not equals or is_address(key):
        raise ConfigError(f"--set takes section.key=value, not {_quoted(override)}.")
    # A third name may be the user's own, as in `notify.var_limits.U.S. Fund`.
    names = [name.strip("\"' ") for name in key.split(".", 2)]
    key, fields = ".".join(names), all_keys()
    tables = tuple(f"{name}." for name, field in fields.items() if field.default == {})
    if key not in fields and not key.startswith(tables):
        raise ConfigError(_unknown(key, Settings))
    if key in SECRETS:
        raise ConfigError(
            f"The address in {key} is a secret, and overrides are shown in Prefect. "
            f"Put it in the configuration file, or set {SECRETS[key]}."
        )
    # All but lists, tables and quoted text is left to pydantic, which knows the setting's type.
    value: Any = text
    if text.lstrip().startswith(("[", "{", '"', "'")):
        with suppress(tomllib.TOMLDecodeError):
            value = tomllib.loads(f"value = {text}")["value"]
    for name in reversed(names):
        value = {name: value}
    return dict(value)


def _merge(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merge(base.get(key), value) for key, value in changes.items()}


def _with_paths_in(folder: Path, value: Any, key: str = "") -> Any:
    """The tables, or the value of the dotted `key`, with each relative path put in `folder`."""
    if isinstance(value, dict):
        prefix = f"{key}." if key else ""
        return {name: _with_paths_in(folder, item, prefix + name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_paths_in(folder, item, key) for item in value]
    if not (isinstance(value, str) and value):
        return value
    if key in SECRETS and (file := _DATABASE_FILE.fullmatch(value)):
        return f"{file[1]}{folder / Path(file[2]).expanduser()}"
    if key not in _PATHS or is_address(value):
        return value
    return value.lower() if value.lower() in _PATHS[key] else str(folder / Path(value).expanduser())


def _describe(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    key, given = ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] == "extra_forbidden":
        is_table = isinstance(given, dict) and given
        return _unknown(f"{key}.{next(iter(given))}" if is_table else key, model)
    if problem["type"] == "value_error":
        return f"{key}: {scrubbed(str(problem['ctx']['error']))}."
    shown = "" if key.startswith(_TABLES_WITH_SECRETS) else f", not {_quoted(given)}"
    return f"{key}: {problem['msg']}{shown}."


def _quoted(value: object) -> str:
    """No address is repeated: of a webhook's, the path too is secret."""
    return MASK if is_address(str(value)) else repr(value)


def _unknown(key: str, model: type[BaseModel]) -> str:
    def likeness(known: str) -> float:
        pairs = ((key, known), (key.rpartition(".")[2], known.rpartition(".")[2]))
        whole, name = (difflib.SequenceMatcher(None, a.lower(), b).ratio() for a, b in pairs)
        return whole + 2 * name

    return f"Unknown setting {key}. Did you mean {max(all_keys(model), key=likeness)}?"
