"""Turns Pydantic's findings into messages in the terms of a study file."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from persontime.errors import did_you_mean

KeyPath = tuple[str, ...]


class KeyMistake(ValueError):
    """A mistake in one key, found by a check of a whole section. The key may be a dotted path below it."""

    def __init__(self, key: str | KeyPath, message: str) -> None:
        super().__init__(message)
        self.path = (key,) if isinstance(key, str) else key


def explain(
    error: ValidationError, given: Any, *, within: str = "", locate: Callable[[KeyPath], str] = lambda path: ""
) -> str:
    """One line for each key that is wrong. `locate` gives a prefix such as the file and line."""
    lines: dict[KeyPath, str] = {}
    for finding in error.errors():
        path = _path(finding, given)
        lines.setdefault(path, f"{locate(path)}{_key_path(path, within)}: {_cause(finding)}")
    return "\n".join(lines.values())


def _path(finding: ErrorDetails, given: Any) -> KeyPath:
    # A location also holds the tags of unions, which the user never typed.
    path = []
    for step in finding["loc"]:
        if isinstance(given, Mapping) and step in given:
            path.append(str(step))
            given = given[step]
    if finding["type"] == "missing":
        path.append(str(finding["loc"][-1]))
    if finding["type"] in ("union_tag_invalid", "union_tag_not_found"):
        path.append("kind")
    cause = finding.get("ctx", {}).get("error")
    return (*path, *cause.path) if isinstance(cause, KeyMistake) else tuple(path)


def _key_path(path: Sequence[str], within: str) -> str:
    if within:
        return f"{within}({'.'.join(path)})" if path else within
    if len(path) < 2:
        return path[0] if path else "study"
    return f"[{'.'.join(path[:-1])}] {path[-1]}"


def _cause(finding: ErrorDetails) -> str:
    context = finding.get("ctx", {})
    match finding["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this key is required."
        case "literal_error" if isinstance(finding["input"], str):
            return (
                f'"{finding["input"]}" is not allowed. {did_you_mean(finding["input"], _quoted(context["expected"]))}'
            )
        case "union_tag_invalid":
            return f'unknown kind "{context["tag"]}". {did_you_mean(context["tag"], _quoted(context["expected_tags"]))}'
        case "union_tag_not_found":
            return "this key is required."
        case "bool_parsing" | "bool_type":
            return "should be true or false."
        case "float_parsing" | "float_type":
            return "should be a number."
        case "string_type":
            return "should be text, in quotes."
        case "model_type" | "dict_type" | "model_attributes_type":
            return "should be a section with keys of its own."
    shown = f", not {finding['input']!r}" if isinstance(finding["input"], str | int | float) else ""
    return f"{finding['msg'].removeprefix('Input ')}{shown}."


def _quoted(text: str) -> list[str]:
    return text.split("'")[1::2]
