"""A table as a journal prints it. Files keep the table itself."""

from dataclasses import dataclass, field

MARK = "*"
MARK_MEANS = f"{MARK} Suppressed to protect small counts."


@dataclass(frozen=True)
class LayoutRow:
    """A label and the cells beside it, as text. An `indented` row belongs to the last one above it that is not."""

    label: str
    cells: list[str]
    indented: bool = False


@dataclass(frozen=True)
class Layout:
    """The headings, of the labels and then of each cell; the rows; and the notes that go below them."""

    headings: list[str]
    rows: list[LayoutRow]
    notes: list[str] = field(default_factory=list)

    def lines(self, indent: str) -> list[list[str]]:
        """The rows as plain cells."""
        return [[indent * row.indented + row.label, *row.cells] for row in self.rows]
