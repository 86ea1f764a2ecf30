"""A result as Markdown, for a manuscript."""

import re

from persontime.report.display import caption_of, heading, shown, suppressed_rows
from persontime.report.labels import with_labels
from persontime.report.main_table import main_table
from persontime.report.methods import methods
from persontime.report.references import references
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS, Layout
from persontime.tables.table import ResultTable
from persontime.text import one_line

# With $ ^ ~ @ for the formulas, scripts and citations of Pandoc. An underscore inside a word means nothing.
_MARKUP = re.compile(r"[\\`*\[\]{}|#$^~@!]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;"})


def as_markdown(contents: Contents) -> str:
    """Every table that shows neither individuals nor a whole curve, the methods and the notes."""
    blocks = [f"# {_escaped(contents.title or 'Results')}"]
    paragraphs, contents = methods(contents), with_labels(contents)
    for name, table in contents.summaries.items():
        if name in contents.about["analyses"] and (main := main_table(contents, name)):
            blocks += [f"## {_escaped(main[0])}", _laid_out(main[1]), *map(_escaped, main[1].notes)]
        if not table.shape.is_curve:
            layout = contents.layout(name)
            blocks += [f"## {_escaped(name)}", f"{_escaped(caption_of(table))}."]
            blocks += [_laid_out(layout), *map(_escaped, layout.notes)] if layout else [_table(table)]
            blocks += [_escaped(MARK_MEANS)] if any(suppressed_rows(table)) else []
    blocks += ["## Methods", *map(_escaped, paragraphs)]
    lists = {
        "References": references(paragraphs),
        "Warnings": contents.remarks(warning=True),
        "Notes": contents.remarks(warning=False),
    }
    for title, items in lists.items():
        blocks += [f"## {title}", "\n".join(f"- {_escaped(item)}" for item in items)] if items else []
    return "\n\n".join(blocks) + "\n"


def _table(table: ResultTable) -> str:
    text = shown(table)
    rows = [
        [_escaped(heading(table, column)) for column in text.columns],
        ["--:" if table.is_amount(column) else ":--" for column in text.columns],
        *([_escaped(cell, starts_block=False) for cell in row] for row in text.iter_rows()),
    ]
    return _piped(rows)


def _laid_out(layout: Layout) -> str:
    rows = [list(map(_escaped, layout.headings)), [":--", *["--:"] * len(layout.headings[1:])]]
    for row in layout.rows:
        label, *cells = (_escaped(cell, starts_block=False) for cell in (row.label, *row.cells))
        rows.append(["&emsp;" * row.indented + label, *cells])
    return _piped(rows)


def _piped(rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _escaped(text: str, *, starts_block: bool = True) -> str:
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text).strip()).translate(_ENTITIES)
    return re.sub(r"^[-+>=:]|^\d+(?=[.)]( |$))", _not_a_list, escaped) if starts_block else escaped


def _not_a_list(match: re.Match[str]) -> str:
    return f"{match[0]}\\" if match[0].isdigit() else f"\\{match[0]}"
