"""Merge a TOML file with overrides, and turn validation failures into plain messages."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from sector_xi.config.inputs import SOURCE_NAMES
from sector_xi.config.settings import Settings
from sector_xi.errors import ConfigError

M = TypeVar("M", bound=BaseModel)


def load_settings(path: Path | str | None = None, overrides: Sequence[str] = ()) -> Settings:
    """Read a file, if any, and apply `section.key=value` overrides.

    Paths in the file are relative to it; paths in overrides, to the current folder.
    """
    tables = _read_file(Path(path)) if path else {}
    changes: dict[str, Any] = {}
    for override in overrides:
        _put(changes, *_parse_override(override))
    _resolve_paths(changes, Path.cwd())
    if {"prices", "returns"} & _data_table(changes).keys():
        for key in ("prices", "returns"):
            _data_table(tables).pop(key, None)
    return validate(Settings, _merge(tables, changes), str(path or "the settings"))


def validate(model: type[M], tables: Mapping[str, Any], origin: str) -> M:
    try:
        return model.model_validate(tables)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(problem, model) for problem in error.errors())
        raise ConfigError(f"In {origin}: " + " ".join(problems)) from None


def all_keys(model: type[BaseModel] = Settings, prefix: str = "") -> dict[str, FieldInfo]:
    """Every setting by its dotted name."""
    return dict(_walk(model, prefix))


def _walk(model: type[BaseModel], prefix: str) -> Iterator[tuple[str, FieldInfo]]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _walk(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def _read_file(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    try:
        utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        tables = tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        hint = " Put Windows paths in single quotes." if b"\\" in content else ""
        raise ConfigError(f"{path} is not valid TOML: {error}.{hint}") from None
    _resolve_paths(tables, path.absolute().parent)
    return tables


def _parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    key = key.strip()
    if not equals:
        raise ConfigError(f"--set takes section.key=value, not {override!r}.")
    if key == "notify.webhook":
        raise ConfigError(
            "A webhook address is a secret, and overrides are shown in Prefect. "
            "Put notify.webhook in the configuration file, or set SECTOR_XI_WEBHOOK."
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


def _data_table(tables: dict[str, Any]) -> dict[str, Any]:
    data = tables.get("data")
    return data if isinstance(data, dict) else {}


def _resolve_paths(tables: dict[str, Any], folder: Path) -> None:
    def resolve(value: Any, names: tuple[str, ...]) -> Any:
        if isinstance(value, list):
            return [resolve(item, ()) for item in value]
        if not isinstance(value, str) or not value:
            return value
        return value.lower() if value.lower() in names else str(folder / Path(value).expanduser())

    data = _data_table(tables)
    for key in data.keys() & SOURCE_NAMES.keys():
        data[key] = resolve(data[key], SOURCE_NAMES[key])


def _describe(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        if isinstance(problem["input"], dict) and problem["input"]:
            key += f".{next(iter(problem['input']))}"
        return _unknown(key, model)
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    shown = "" if key.startswith("notify") else f", not {problem['input']!r}"
    return f"{key}: {problem['msg']}{shown}."


def _unknown(key: str, model: type[BaseModel]) -> str:
    def likeness(known: str) -> float:
        pairs = ((key, known), (key.rpartition(".")[2], known.rpartition(".")[2]))
        whole, name = (difflib.SequenceMatcher(None, a.lower(), b).ratio() for a, b in pairs)
        return whole + 2 * name

    return f"Unknown setting {key}. Did you mean {max(all_keys(model), key=likeness)}?"
