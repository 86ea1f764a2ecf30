"""The text of a study, changed key by key so that its other keys and its comments stay."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from persontime.study.mistakes import KeyPath


def keys_of(text: str) -> dict[str, Any] | None:
    """The keys of a study, or None if its text cannot be read."""
    try:
        return tomlkit.parse(text).unwrap()
    except (TOMLKitError, ValueError, RecursionError):
        return None


def value_at(keys: Any, path: KeyPath) -> Any:
    """The value of a key, or None."""
    for part in path:
        keys = keys.get(part) if isinstance(keys, Mapping) else None
    return keys


def changed(text: str, changes: Mapping[KeyPath, Any]) -> str:
    """The text with new values. None removes a key, and with it a section that is then empty."""
    document = tomlkit.parse(text)
    for path, value in changes.items():
        _assign(document, path, value)
    return tomlkit.dumps(document)


def _assign(section: Any, path: KeyPath, value: Any) -> None:
    key, rest = path[0], path[1:]
    if rest and value is not None and not isinstance(section.get(key), Mapping):
        inline = isinstance(section, InlineTable) or key == "match"
        section[key] = tomlkit.inline_table() if inline else tomlkit.table()
    if rest and isinstance(section.get(key), Mapping):
        _assign(section[key], rest, value)
    if not rest and value is not None:
        section[key] = value
    elif key in section and (not rest or section[key] == {}):
        del section[key]


def entries(keys: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of a study, at any depth, with the name of its key."""
    if isinstance(keys, Mapping):
        yield from (found for key, value in keys.items() for found in entries(value, key))
    elif isinstance(keys, list):
        yield from (found for value in keys for found in entries(value, name))
    else:
        yield name, keys
