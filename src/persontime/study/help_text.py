"""What `help()` says of a section: its keys, with their choices, defaults and meanings."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo


def help_text(summary: str, keys: Iterable[tuple[str, FieldInfo]]) -> str:
    """A section's summary, followed by its keys."""
    lines = [summary, "", "Keys:"]
    for key, field in keys:
        facts = [" or ".join(map(repr, _choices(field.annotation))), _default(field)]
        lines.append(f"    {key}" + (f" ({'; '.join(filter(None, facts))})" if any(facts) else ""))
        lines += (
            f"        {line}"
            for line in textwrap.wrap(" ".join((field.description or "").split()), 76, break_on_hyphens=False)
        )
    return "\n".join(lines)


def _choices(annotation: Any) -> Iterator[Any]:
    for part in get_args(annotation):
        yield from [part] if get_origin(annotation) is Literal else _choices(part)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return f"default {field.default!r}" if isinstance(field.default, str | int | float) else ""
