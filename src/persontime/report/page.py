"""The report as one HTML page."""

import json
from base64 import b64encode
from collections.abc import Callable, Mapping
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from persontime.report import plots
from persontime.report.attrition import attritions
from persontime.report.design import DESIGN_CAPTION
from persontime.report.flow import flows
from persontime.report.grid import grid
from persontime.report.labels import with_labels
from persontime.report.methods import methods
from persontime.report.outline import sections
from persontime.report.plots.saving import as_svg
from persontime.report.references import references
from persontime.report.sentences import of_ledger
from persontime.result.contents import Contents
from persontime.tables.layout import MARK_MEANS
from persontime.tables.shape import DEFINITIONS, MATCHING
from persontime.text import printable
from persontime.wording import counted, percent, words

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_FLOWS = 6


def render(contents: Contents) -> str:
    """A page that needs no other file and no network. It shows no table of single persons."""
    stored, contents = contents, with_labels(contents)
    about, ledger, paragraphs = contents.about, contents.tables.get("ledger"), methods(stored)
    script = (_TEMPLATES / "page.js").read_text(encoding="utf-8")
    page = templates().get_template("page.html")
    return page.render(
        title=contents.title or "Study report",
        counting=contents.counting,
        about=about,
        overview=of_ledger(contents),
        warnings=contents.remarks(warning=True),
        notes=contents.remarks(warning=False),
        flows=flows(contents, _MOST_FLOWS) if ledger else [],
        attritions=attritions(contents, _MOST_FLOWS) if ledger else [],
        definitions=[
            grid(name, table) for name, table in contents.tables.items() if table.shape in (DEFINITIONS, MATCHING)
        ],
        outcomes=ledger.frame["outcome"].n_unique() if ledger else 0,
        ledger=grid("ledger", ledger, stored.tables["ledger"]) if ledger else None,
        sections=sections(stored),
        design=partial(plots.plot, contents, "ledger", "design") if ledger and contents.counting else None,
        design_caption=DESIGN_CAPTION,
        methods=paragraphs,
        references=references([*paragraphs, DESIGN_CAPTION * bool(contents.counting)]),
        inputs=[_input(table) for table in about["inputs"]],
        script=script,
        script_digest=b64encode(sha256(script.encode()).digest()).decode(),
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
    pages.filters.update(percent=percent, counted=counted, address=address)
    pages.globals["mark_means"] = MARK_MEANS
    return pages


def address(picture: Callable[[], Figure]) -> str:
    """A figure as the address of an image."""
    return "data:image/svg+xml;base64," + b64encode(as_svg(picture)).decode()


def _input(table: Mapping[str, Any]) -> dict[str, Any]:
    files = table.get("files", [table])
    size = sum(file.get("bytes", 0) for file in files)
    facts = [counted(len(files), "files")] * (len(files) > 1) + [counted(size, "bytes")] * bool(size)
    facts += [
        f"{words(key)} {json.dumps(value, ensure_ascii=False)}" for key, value in table.get("guessed", {}).items()
    ]
    return {"name": table["name"], "facts": facts, "sha256": files[0].get("sha256") if len(files) == 1 else None}
