"""What an analysis gives back."""

from dataclasses import dataclass, field

from persontime.notes import Note
from persontime.tables.table import ResultTable


@dataclass(frozen=True)
class Findings:
    """The main table, further ones by the suffix of their names, and the method in a sentence or two for a paper."""

    table: ResultTable
    method: str
    extras: dict[str, ResultTable] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
