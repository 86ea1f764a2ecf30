"""A result as a notebook shows it."""

from html import escape

from persontime.report.display import caption_of, heading, shown, suppressed_rows
from persontime.report.sentences import findings
from persontime.report.terminal import first_rows
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS, Layout
from persontime.tables.table import ResultTable
from persontime.text import printable

# Jupyter, under each of its versions of MathJax, would otherwise set text between dollar signs as a formula.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def as_html(contents: Contents) -> str:
    """The title, the findings, the warnings, every table that does not show individuals, and the other notes."""
    parts = [
        *([f"<h3>{_text(contents.title)}</h3>"] if contents.title else []),
        *(f"<p>{_text(sentence)}</p>" for sentence in findings(contents)),
        *(f"<p><strong>Warning:</strong> {_text(note)}</p>" for note in contents.remarks(warning=True)),
        *(_table(name, table, contents.layout(name)) for name, table in contents.summaries.items()),
        *([f"<p>Counting: {_text(contents.counting)}</p>"] if contents.counting else []),
        *(f"<p>Note: {_text(note)}</p>" for note in contents.remarks(warning=False)),
        '<p><small>For a table in pandas, write result["NAME"].to_pandas().</small></p>',
    ]
    return f'<div class="{_NO_FORMULAS}">{"".join(parts)}</div>'


def _table(name: str, table: ResultTable, layout: Layout | None) -> str:
    if layout:
        headings, lines = layout.headings, layout.lines("\N{EM SPACE}")
        sides = ["left", *["right"] * len(headings[1:])]
        below = [*layout.notes, *[MARK_MEANS] * any(suppressed_rows(table))]
    else:
        table, below = first_rows(table)
        text = shown(table)
        headings, lines = [heading(table, column) for column in text.columns], list(map(list, text.rows()))
        sides = ["right" if table.is_amount(column) else "left" for column in text.columns]

    def row(tag: str, cells: list[str]) -> str:
        each = (f'<{tag} style="text-align:{side}">{_text(c)}</{tag}>' for side, c in zip(sides, cells, strict=True))
        return f"<tr>{''.join(each)}</tr>"

    head = row("th", headings)
    body = "".join(row("td", cells) for cells in lines)
    rows = f'<div style="overflow-x:auto"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
    return f"<p><strong>{_text(name)}</strong>: {_text(caption_of(table))}</p>{rows if body else ''}" + "".join(
        f"<p><small>{_text(line)}</small></p>" for line in below
    )


def _text(text: str) -> str:
    return escape(printable(text))
