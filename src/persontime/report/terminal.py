"""A result as plain text."""

import shutil
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import replace

from persontime.report.display import caption_of, shown, suppressed_rows, unit_of
from persontime.report.sentences import of_analysis, of_ledger
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS, Layout
from persontime.tables.shape import LEDGER
from persontime.tables.table import ResultTable
from persontime.text import LONGEST_LINE, one_line, width
from persontime.wording import counted

_MOST_ROWS = 40
_GAP = "  "

Column = list[str]


def as_text(contents: Contents) -> str:
    """The title, the way of counting, the findings, and every table that does not show individuals.

    On a terminal the text is fitted to its width. In a file or a pipe each row stays one line.
    """
    room = shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else sys.maxsize
    head = filter(None, [one_line(contents.title), contents.counting and f"Counting: {contents.counting}"])
    tables = [
        _laid_out(name, table, layout, room) if (layout := contents.layout(name)) else _table(name, table, room)
        for name, table in contents.summaries.items()
    ]
    found = "\n".join(_findings(contents, room if room == sys.maxsize else min(room, LONGEST_LINE)))
    return "\n\n".join(filter(None, ["\n".join(head), found, *tables]))


def first_rows(table: ResultTable) -> tuple[ResultTable, list[str]]:
    """As much of a table as suits a screen, and the lines that go below it."""
    if table.shape.is_curve:
        return replace(table, frame=table.frame.clear()), [f"{counted(table.frame.height, 'rows')}, not shown here."]
    top = table if table.shape is LEDGER else replace(table, frame=table.frame.head(_MOST_ROWS))
    left = table.frame.height - top.frame.height
    below = {
        "No rows.": table.frame.is_empty(),
        f"... and {counted(left, 'more rows')}": left > 0,
        MARK_MEANS: any(suppressed_rows(top)),
    }
    return top, [line for line, applies in below.items() if applies]


def _findings(contents: Contents, room: int) -> Iterator[str]:
    yield from (_wrapped(sentence, room) for sentence in of_ledger(contents))
    for name in contents.about["analyses"]:
        if sentences := of_analysis(contents, name):
            yield f"\n{one_line(contents.label(name))}"
            yield from (_wrapped(sentence, room, _GAP) for sentence in sentences)


def _table(name: str, table: ResultTable, room: int) -> str:
    table, below = first_rows(table)
    text = shown(table)
    has_units = any(unit_of(table, column) for column in text.columns)
    keys: list[Column] = []
    amounts: list[Column] = []
    for column in text:
        unit = unit_of(table, column.name)
        cells = [column.name, *([unit and f"({unit})"] if has_units else []), *column]
        (amounts if amounts or table.is_amount(column.name) else keys).append(
            _aligned([one_line(cell) for cell in cells], right=table.is_amount(column.name))
        )
    panels = ["\n".join(_lines(panel)) for panel in _panels(keys, amounts, room)]
    caption = _wrapped(f"{name}: {caption_of(table)}", room)
    rows = ["\n\n".join(panels)] if text.height else []
    return "\n".join([caption, *rows, *(_GAP + line for line in below)])


def _laid_out(name: str, table: ResultTable, layout: Layout, room: int) -> str:
    columns = zip(layout.headings, *layout.lines(_GAP), strict=True)
    labels, *cells = (_aligned(list(map(one_line, column)), right=n > 0) for n, column in enumerate(columns))
    panels = "\n\n".join("\n".join(_lines(panel)) for panel in _panels([labels], cells, room))
    below = [*layout.notes, *[MARK_MEANS] * any(suppressed_rows(table))]
    return "\n".join(
        [_wrapped(f"{name}: {caption_of(table)}", room), panels, *(_wrapped(n, room, _GAP) for n in below)]
    )


def _wrapped(text: str, room: int, indent: str = "") -> str:
    return textwrap.fill(one_line(text), room, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)


def _aligned(cells: Column, *, right: bool) -> Column:
    widest = max(map(width, cells))
    paddings = [" " * (widest - width(cell)) for cell in cells]
    return [padding + cell if right else cell + padding for cell, padding in zip(cells, paddings, strict=True)]


def _panels(keys: list[Column], amounts: list[Column], room: int) -> Iterator[list[Column]]:
    """The columns in groups that fit, each with the keys. Where the keys alone fill the room, cutting gains nothing."""
    panel: list[Column] = []
    can_be_cut = all(_width([*keys, column]) <= room for column in amounts)
    for column in amounts:
        # An estimate stays with its limits where it can.
        carried = panel[-2:] if len(panel) > 2 and column[0].strip() == "upper" else []
        carried = panel[-1:] if len(panel) > 1 and column[0].strip() == "lower" else carried
        if can_be_cut and _width([*keys, *panel, column]) > room:
            carried = carried if _width([*keys, *carried, column]) <= room else []
            yield [*keys, *panel[: len(panel) - len(carried)]]
            panel = carried
        panel.append(column)
    yield [*keys, *panel]


def _width(columns: list[Column]) -> int:
    return sum(len(_GAP) + width(column[0]) for column in columns)


def _lines(columns: list[Column]) -> Iterator[str]:
    # The line of units is empty in a part that has no column of time.
    return filter(None, ((_GAP + _GAP.join(row)).rstrip() for row in zip(*columns, strict=True)))
