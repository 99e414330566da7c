"""Users' YAML settings and our own stored records, checked once at the boundary."""

import difflib
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from packwatch.core.errors import InputError
from packwatch.core.files import read_json
from packwatch.core.text import detect_encoding

Model = TypeVar("Model", bound=BaseModel)

_SETTINGS_FORMAT = 1
# 010 is not octal, 1:30 not base 60, and 1_2 not twelve.
_MISREAD_AS_NUMBER = re.compile(r"[-+]?(0\d+|\d+([:_]\d+)+(\.\d*)?)")


class Settings(BaseModel):
    """What a user writes. A misspelt key is refused, as ignoring it would change a result."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
    )


class Record(BaseModel):
    """What Packwatch stores. Keys that a later release adds to a format are passed over."""

    model_config = ConfigDict(extra="ignore", frozen=True)


class _PlainLoader(yaml.SafeLoader):
    """Refuses a repeated key, and leaves as text what YAML 1.1 would misread."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and _MISREAD_AS_NUMBER.fullmatch(value):
            return self.DEFAULT_SCALAR_TAG
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f'"{key.value}" is set twice'
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        content = yaml.load(raw.decode(detect_encoding(raw)), _PlainLoader)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the path") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = 'Write one "key: value" on each line, indented with spaces'
        raise InputError(
            f"{path}{line}", f"this is not valid YAML ({error.problem})", cure
        ) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = f"it is not YAML text ({str(error).splitlines()[0]})"
        raise InputError(path, cause, "Save it as UTF-8 text") from None
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise InputError(path, "it holds no settings", 'Write one "key: value" on each line')
    check_format(content.pop("format_version", 1), _SETTINGS_FORMAT, path)
    return content


def _key_names(model: type[BaseModel]) -> list[str]:
    schema = model.model_json_schema()
    parts = [schema, *schema.get("$defs", {}).values()]
    return [name for part in parts for name in part.get("properties", {})]


def _explain(problem: ErrorDetails, model: type[BaseModel]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        return f'"{key}" is missing'
    if problem["type"] == "extra_forbidden":
        near = difflib.get_close_matches(str(problem["loc"][-1]).lower(), _key_names(model), n=1)
        return f'"{key}" is not a setting' + (f' (perhaps "{near[0]}")' if near else "")
    message = problem["msg"].removeprefix("Value error, ")
    message = message[0].lower() + message[1:]
    if isinstance(problem["input"], dict | list):
        return f'"{key}": {message}' if key else message
    return f'"{key}" is {problem["input"]!r}, but {message}'


def validate(
    model: type[Model], content: Any, place: str | Path, cure: str = "Correct the setting"
) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        cause = "; ".join(_explain(problem, model) for problem in error.errors()[:5])
        raise InputError(place, cause, cure) from None


def load_settings(model: type[Model], path: Path) -> Model:
    return validate(model, read_yaml(path), path)


def check_format(found: object, supported: int, place: str | Path) -> None:
    if not isinstance(found, int) or not 1 <= found <= supported:
        cause = f"its format version is {found!r}, and this release reads up to {supported}"
        raise InputError(place, cause, "Upgrade Packwatch")


def load_record(model: type[Model], path: Path, cure: str) -> Model:
    """Read a stored JSON record, whose model gives the newest `format_version` as its default."""
    content = read_json(path, cure)
    newest = model.model_fields["format_version"].default
    check_format(content.get("format_version"), newest, path)
    return validate(model, content, path, cure)
