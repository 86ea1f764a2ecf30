"""A result as a Word document for a manuscript, with tables that can be edited."""

import io
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from docx import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor
from matplotlib.figure import Figure

from persontime.report import plots
from persontime.report.design import DESIGN_CAPTION
from persontime.report.grid import Grid
from persontime.report.methods import methods
from persontime.report.outline import Section, sections
from persontime.report.plots.saving import as_png
from persontime.report.references import references
from persontime.report.sentences import of_ledger
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS, Layout, LayoutRow
from persontime.text import one_line
from persontime.wording import capital

_MOST_ROWS = 60
# In inches.
_WIDTH, _TALLEST = 6.7, 8.0
_FIGURES_OF_THE_LEDGER = {"persons": "The persons in the study", "flow": "The time and the records in the study"}


def as_word(contents: Contents) -> bytes:
    """The methods, the flow chart, and for each analysis its findings, its main table and its figures."""
    paper, paragraphs = _Paper(contents), methods(contents)
    drawings = plots.kinds(contents, "ledger") if "ledger" in contents.tables else {}
    paper.list("Warnings to settle before this is used", contents.remarks(warning=True))
    paper.heading("Methods")
    paper.text(paragraphs)
    if "design" in drawings:
        paper.figure(partial(plots.plot, contents, "ledger", "design"), DESIGN_CAPTION)
    paper.heading("Results")
    paper.text([" ".join(of_ledger(contents))])
    for kind in [kind for kind in _FIGURES_OF_THE_LEDGER if kind in drawings][:1]:
        paper.figure(partial(plots.plot, contents, "ledger", kind), _FIGURES_OF_THE_LEDGER[kind])
    for section in sections(contents):
        _add_section(paper, section)
    paper.list("References", references([*paragraphs, DESIGN_CAPTION * ("design" in drawings)]))
    paper.document.save(stream := io.BytesIO())
    return stream.getvalue()


def _add_section(paper: "_Paper", section: Section) -> None:
    paper.heading(capital(section.title), 2)
    paper.text([" ".join(section.sentences)])
    if section.main:
        paper.table(*section.main)
    for part in section.parts:
        if not part.folded:
            layout = part.layout or _as_layout(part.grid)
            marks = [MARK_MEANS] * any(part.grid.suppressed)
            paper.table(part.grid.caption, Layout(layout.headings, layout.rows, [*layout.notes, *marks]))
        if part.picture:
            # A comparison's figure has only its ratios.
            paper.figure(part.picture, re.sub("; differences [^;]*", "", part.grid.caption))


def _as_layout(grid: Grid) -> Layout:
    """A plain table, with each estimate and its limits in one cell."""
    columns = {column.name: (column.heading, column.cells[:_MOST_ROWS]) for column in grid.columns}
    names = list(columns)
    if "lower" in names[1:] and "upper" in names:
        heading, estimates = columns[own := names[names.index("lower") - 1]]
        cells = zip(estimates, columns.pop("lower")[1], columns.pop("upper")[1], strict=True)
        columns[own] = (
            f"{heading} (limits)",
            [f"{x} ({low} to {high})" if low and low != x else x for x, low, high in cells],
        )
    rows = [LayoutRow(label, rest) for label, *rest in zip(*(cells for _, cells in columns.values()), strict=True)]
    cut = [f"These are the first {_MOST_ROWS} of {grid.height:,} rows. All are in {grid.name}.csv."]
    return Layout([heading for heading, _ in columns.values()] or [""], rows, cut * (grid.height > _MOST_ROWS))


class _Paper:
    """A document whose tables and figures are numbered."""

    def __init__(self, contents: Contents) -> None:
        self.document, self._counts = Document(), {"Table": 0, "Figure": 0}
        properties, page, styles = self.document.core_properties, self.document.sections[0], self.document.styles
        properties.title, properties.author, properties.comments = one_line(contents.title)[:255], "", ""
        properties.created = properties.modified = datetime.fromisoformat(contents.about["created"])
        properties.last_modified_by = ""
        page.left_margin = page.right_margin = Inches((8.5 - _WIDTH) / 2)
        styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(11)
        for name in ("Title", "Heading 1", "Heading 2", "Caption"):
            styles[name].font.color.rgb = RGBColor(0, 0, 0)
        styles["Title"].font.size, styles["Caption"].font.size = Pt(20), Pt(10)
        self.heading(contents.title or "Study report", 0)

    def heading(self, text: str, depth: int = 1) -> None:
        self.document.add_heading(one_line(text), depth)

    def text(self, paragraphs: Iterable[str]) -> None:
        for paragraph in filter(None, paragraphs):
            self.document.add_paragraph(one_line(paragraph))

    def list(self, title: str, items: Iterable[str]) -> None:
        for number, item in enumerate(items):
            if not number:
                self.heading(title)
            self.document.add_paragraph(one_line(item), "List Bullet")

    def figure(self, draw: Callable[[], Figure], caption: str) -> None:
        picture = self.document.add_picture(io.BytesIO(as_png(draw)))
        shrink = min(Inches(_TALLEST) / picture.height, 1)
        picture.width, picture.height = int(picture.width * shrink), int(picture.height * shrink)
        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
        self._caption("Figure", caption)

    def table(self, caption: str, layout: Layout) -> None:
        self._caption("Table", caption).paragraph_format.keep_with_next = True
        lines = [layout.headings, *layout.lines("\N{EM SPACE}")]
        table, size = (
            self.document.add_table(len(lines), len(layout.headings)),
            Pt(9 if len(layout.headings) < 7 else 8),
        )
        table.autofit = False
        for column, width in zip(table.columns, _widths(lines, size.pt), strict=True):
            column.width = Inches(width)
        for number, (row, line) in enumerate(zip(table.rows, lines, strict=True)):
            for position, (cell, text) in enumerate(zip(row.cells, line, strict=True)):
                cell.width, paragraph = table.columns[position].width, cell.paragraphs[0]
                run = paragraph.add_run(text[:1] + one_line(text[1:]) if text[:1] == "\N{EM SPACE}" else one_line(text))
                run.bold, run.font.size = not number, size
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if position else WD_ALIGN_PARAGRAPH.LEFT
                form = paragraph.paragraph_format
                form.space_before, form.space_after, form.line_spacing = Pt(2), Pt(2), 1
                form.keep_with_next = len(lines) <= 25 or not number
                _rule(cell, ["top"] * (not number) + ["bottom"] * (number in (0, len(lines) - 1)))
        table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        self.document.add_paragraph().add_run(one_line(" ".join(layout.notes))).font.size = Pt(9)

    def _caption(self, noun: str, caption: str) -> Any:
        self._counts[noun] += 1
        return self.document.add_paragraph(f"{noun} {self._counts[noun]}. {one_line(caption)}.", "Caption")


def _widths(lines: Iterable[Sequence[str]], points: float) -> list[float]:
    """Each column has room for its longest word. What is left goes to those whose cells would wrap."""
    letter, margins, least, wanted = points / 112, 0.16, [], []
    for heading, *cells in zip(*lines, strict=True):
        word = max((len(word) for text in (heading, *cells) for word in text.split()), default=1)
        least.append(margins + letter * (min(word, 22) + 0.7))
        wanted.append(max(min(max(map(len, cells), default=0), 22) - word, 0.5))
    if (spare := _WIDTH - sum(least)) < 0:
        return [width * _WIDTH / sum(least) for width in least]
    return [width + spare * more / sum(wanted) for width, more in zip(least, wanted, strict=True)]


def _rule(cell: Any, sides: Iterable[str]) -> None:
    """Journals rule a table above and below its headings, and at its foot."""
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)
