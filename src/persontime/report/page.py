"""The report as one HTML page."""

import json
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from persontime.report import plots
from persontime.report.attrition import attritions
from persontime.report.flow import flows
from persontime.report.grid import Grid, grid
from persontime.report.methods import methods
from persontime.report.plots.saving import as_svg
from persontime.report.references import references
from persontime.report.sentences import of_analysis, of_ledger
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS, Layout
from persontime.tables.shape import DEFINITIONS
from persontime.text import printable
from persontime.wording import counted, percent, words

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_FLOWS = 6


@dataclass(frozen=True)
class _Part:
    grid: Grid
    # The address of its picture, if it has one.
    picture: str | None
    layout: Layout | None


@dataclass(frozen=True)
class _Section:
    name: str
    sentences: list[str]
    parts: list[_Part]
    withheld: list[str]


def render(contents: Contents) -> str:
    """A page that needs no other file and no network. It shows no table of single persons."""
    about, ledger, paragraphs = contents.about, contents.tables.get("ledger"), methods(contents)
    script = (_TEMPLATES / "page.js").read_text(encoding="utf-8")
    return (
        templates()
        .get_template("page.html")
        .render(
            title=contents.title or "Study report",
            counting=contents.counting,
            about=about,
            overview=of_ledger(contents),
            warnings=contents.remarks(warning=True),
            notes=contents.remarks(warning=False),
            flows=flows(contents, _MOST_FLOWS) if ledger else [],
            attritions=attritions(contents, _MOST_FLOWS) if ledger else [],
            definitions=[grid(name, table) for name, table in contents.tables.items() if table.shape is DEFINITIONS],
            outcomes=ledger.frame["outcome"].n_unique() if ledger else 0,
            ledger=grid("ledger", ledger) if ledger else None,
            sections=[_section(contents, name) for name in about["analyses"]],
            methods=paragraphs,
            references=references(paragraphs),
            inputs=[_input(table) for table in about["inputs"]],
            script=script,
            script_digest=b64encode(sha256(script.encode()).digest()).decode(),
        )
    )


def templates(*folders: Path) -> Environment:
    """The templates of the report and of further folders, in which text from the data stays text."""
    pages = Environment(
        loader=FileSystemLoader([*folders, _TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    pages.filters.update(percent=percent, counted=counted)
    pages.globals["mark_means"] = MARK_MEANS
    return pages


def _section(contents: Contents, analysis: str) -> _Section:
    names = [name for name in contents.about["analyses"][analysis]["tables"] if name in contents.tables]
    withheld = [name for name in names if contents.tables[name].individual]
    parts = [_part(contents, name, main=name == analysis) for name in names if name not in withheld]
    return _Section(analysis, of_analysis(contents, analysis), parts, withheld)


def _part(contents: Contents, name: str, *, main: bool) -> _Part:
    table, picture = contents.tables[name], None
    if (main or table.shape.always_plotted) and table.frame.height and plots.kinds(contents, name):
        picture = "data:image/svg+xml;base64," + b64encode(as_svg(partial(plots.plot, contents, name))).decode()
    return _Part(grid(name, table), picture, contents.layout(name))


def _input(table: Mapping[str, Any]) -> dict[str, Any]:
    files = table.get("files", [table])
    size = sum(file.get("bytes", 0) for file in files)
    facts = [counted(len(files), "files")] * (len(files) > 1) + [counted(size, "bytes")] * bool(size)
    facts += [
        f"{words(key)} {json.dumps(value, ensure_ascii=False)}" for key, value in table.get("guessed", {}).items()
    ]
    return {"name": table["name"], "facts": facts, "sha256": files[0].get("sha256") if len(files) == 1 else None}
