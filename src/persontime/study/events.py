"""The `[events]` sections: sets of moments with a name, which may be defined from each other."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from persontime.study.mistakes import KeyMistake
from persontime.study.records import Events, SomeNames
from persontime.study.section import Duration, as_offset
from persontime.units import offset_in_days

EVER = "ever"


def _window(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('should be two durations, such as ["-30 days", "30 days"] or ["ever", "-1 days"].')
    low, high = (edge if edge == EVER else as_offset(edge) for edge in value)
    if EVER not in (low, high) and offset_in_days(high) < offset_in_days(low):
        raise ValueError('ends before it begins. Put the earlier edge first, as in ["-30 days", "-1 days"].')
    return low, high


class NamedEvents(Events):
    """A set of moments that other sections can use, such as those at which a case definition is met."""

    requires: SomeNames | None = None
    """Keep a record only if one of these events lies in its `window`."""
    unless: SomeNames | None = None
    """Keep a record only if none of these events lies in its `window`."""
    window: Annotated[tuple[str, str], BeforeValidator(_window)] | None = None
    """From how long after the record to how long after it, both included. A negative duration is before the record,
    and `"ever"` is no bound."""
    count: Annotated[int, Field(ge=1, le=10_000, strict=True)] | None = None
    """Keep a record only if it is the first of this many."""
    apart: Duration | None = None
    """With `count`: the least time from each of the records to the next."""
    within: Duration | None = None
    """With `count`: the most time from the first of the records to the last."""
    dated: Literal["known", "first"] = "known"
    """`known`: the event is at the moment when the definition is met. `first`: it is at the record that is kept,
    which looks ahead."""
    first: bool = False
    """Keep only each person's earliest event."""

    @property
    def uses(self) -> dict[str, list[str]]:
        return super().uses | {key: names for key in ("requires", "unless") if (names := getattr(self, key))}

    @property
    def looks_ahead(self) -> bool:
        """Whether an event can be dated before the definition is met."""
        if self.dated == "known" or not self.window:
            return self.dated == "first" and (self.count or 1) > 1
        return self.window[1] == EVER or offset_in_days(self.window[1]) > 0

    @model_validator(mode="after")
    def _have_one_condition(self) -> Self:
        self._allow_one_of("requires", "unless", "count")
        if bool(self.requires or self.unless) != bool(self.window):
            fix = "needs requires or unless." if self.window else 'this key is required, such as ["0 days", "30 days"].'
            raise KeyMistake("window", fix)
        for key in ("apart", "within"):
            if getattr(self, key) and not self.count:
                raise KeyMistake(key, "needs count, the number of records. With requires or unless, use window.")
        shortest = offset_in_days(self.apart) * (self.count - 1) if self.count and self.apart else 0
        if self.within and shortest > offset_in_days(self.within):
            raise KeyMistake("within", f"is too short for {self.count} records {self.apart} apart. Lengthen it.")
        if self.unless and self.window and self.window[1] == EVER and self.dated == "known":
            fix = 'has no end, so it is never known that the record is kept. Give it one, or add dated = "first".'
            raise KeyMistake("window", fix)
        return self
