"""Merge a TOML file with overrides, and turn validation failures into plain messages."""

import difflib
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from sector_xi.config.inputs import SOURCE_NAMES
from sector_xi.config.operation import Notify
from sector_xi.config.secrets import SECRETS, is_address, scrubbed
from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError

M = TypeVar("M", bound=BaseModel)

_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")
_SQLITE = "sqlite:///"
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
    tables = _read_file(Path(path)) if path else {}
    changes: dict[str, Any] = {}
    for override in overrides:
        _put(changes, *_parse_override(override))
    _resolve_paths(changes, Path.cwd())
    if {"prices", "returns"} & _table(changes, "data").keys():
        for key in ("prices", "returns"):
            _table(tables, "data").pop(key, None)
    return validate(Settings, _merge(tables, changes), str(path or "the settings"))


def salvage_notify(path: Path | str | None, overrides: Sequence[str] = ()) -> Notify:
    """Whom to tell that the settings are wrong: each line of `[notify]` that is right by itself."""
    found: dict[str, Any] = {}
    if path:
        with suppress(ConfigError):
            found = _salvage_table(Path(path), "notify")
    for override in overrides:
        with suppress(ConfigError):
            key, value = _parse_override(override)
            if key.startswith("notify."):
                found[key.removeprefix("notify.")] = value
    channels = {}
    for key in found.keys() & {"block", "webhook", "urls"}:
        with suppress(ValidationError):
            Notify(**{key: found[key]})
            channels[key] = found[key]
    return Notify(**channels)


def _salvage_table(path: Path, name: str) -> dict[str, Any]:
    text = _read_text(path, errors="replace")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        tables, heading = {}, ""
        for line in map(str.strip, text.splitlines()):
            heading = line if line.startswith("[") else heading
            with suppress(tomllib.TOMLDecodeError):
                tables = _merge(tables, tomllib.loads(f"{heading}\n{line}"))
    return _table(tables, name)


def validate(model: type[M], tables: Mapping[str, Any], origin: str) -> M:
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, model) for problem in error.errors())
        raise ConfigError(f"In {origin}: " + scrubbed(" ".join(problems))) from None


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
        return content.decode("utf-16" if content[:2] in _UTF16_MARKS else "utf-8-sig", errors)
    except OSError as error:
        raise ConfigError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def _read_file(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = " Put Windows paths in single quotes." if "\\" in text else ""
        raise ConfigError(f"{path} is not valid TOML: {error}.{hint}") from None
    _resolve_paths(tables, path.absolute().parent)
    return tables


def _parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    key = key.strip()
    if not equals or "://" in key:
        # Of a webhook's address, the path too is secret.
        shown = f"{override.partition('://')[0]}://…" if "://" in override else override
        raise ConfigError(f"--set takes section.key=value, not {shown!r}.")
    if key in SECRETS:
        raise ConfigError(
            f"The address in {key} is a secret, and overrides are shown in Prefect. "
            f"Put it in the configuration file, or set {SECRETS[key]}."
        )
    fields = all_keys()
    if key not in fields:
        raise ConfigError(_unknown(key, Settings))
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text
    annotation = fields[key].annotation
    wants_text = bool({str, Path} & {annotation, *get_args(annotation)})
    return key, text if wants_text and not isinstance(value, str | list) else value


def _put(tables: dict[str, Any], key: str, value: Any) -> None:
    *parents, name = key.split(".")
    for parent in parents:
        tables = tables.setdefault(parent, {})
    tables[name] = value


def _merge(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: _merge(base.get(key), value) for key, value in changes.items()}


def _table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    table = tables.get(name)
    return table if isinstance(table, dict) else {}


def _resolve_paths(tables: dict[str, Any], folder: Path) -> None:
    def resolve(value: Any, names: tuple[str, ...]) -> Any:
        if isinstance(value, list):
            return [resolve(item, ()) for item in value]
        if not isinstance(value, str) or not value or is_address(value):
            return value
        return value.lower() if value.lower() in names else str(folder / Path(value).expanduser())

    data = _table(tables, "data")
    for key in data.keys() & SOURCE_NAMES.keys():
        data[key] = resolve(data[key], SOURCE_NAMES[key])
    export = _table(tables, "export")
    if "folder" in export:
        export["folder"] = resolve(export["folder"], ())
    for table, key in ((export, "database"), (_table(tables, "database"), "url")):
        address = table.get(key)
        if isinstance(address, str) and address.startswith(_SQLITE) and "file:" not in address:
            table[key] = _SQLITE + resolve(address.removeprefix(_SQLITE), ())


def _describe(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        if isinstance(problem["input"], dict) and problem["input"]:
            key += f".{next(iter(problem['input']))}"
        return _unknown(key, model)
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    shown = "" if key.startswith(_TABLES_WITH_SECRETS) else f", not {problem['input']!r}"
    return f"{key}: {problem['msg']}{shown}."


def _unknown(key: str, model: type[BaseModel]) -> str:
    def likeness(known: str) -> float:
        pairs = ((key, known), (key.rpartition(".")[2], known.rpartition(".")[2]))
        whole, name = (difflib.SequenceMatcher(None, a.lower(), b).ratio() for a, b in pairs)
        return whole + 2 * name

    return f"Unknown setting {key}. Did you mean {max(all_keys(model), key=likeness)}?"
