"""Figures as files."""

import warnings
from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from matplotlib import rc_context, rcParamsDefault
from matplotlib.figure import Figure

from persontime.errors import StudyError
from persontime.result.folder import put_file

_FORMATS = (".svg", ".png", ".pdf")
# Text stays text, which the browser sets in any script. These fonts are no wider than the one that was measured.
_FOR_THE_PAGE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "persontime",
    "font.sans-serif": ["DejaVu Sans", "Segoe UI", "Helvetica Neue", "Arial"],
}


def as_svg(draw: Callable[[], Figure]) -> bytes:
    """A figure for the page."""
    return _in_our_style(draw, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))


def as_png(draw: Callable[[], Figure]) -> bytes:
    """A figure for print."""
    return _in_our_style(draw, format="png", dpi=300)


def _in_our_style(draw: Callable[[], Figure], **options: Any) -> bytes:
    """The same whatever style the user has given Matplotlib."""
    style = {key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"} | _FOR_THE_PAGE
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw().savefig(image := BytesIO(), **options)
    return image.getvalue()


def save(figure: Figure, file: Path) -> None:
    """Writes a figure in the format that the file's ending calls for."""
    if file.suffix.lower() not in _FORMATS:
        raise StudyError(f'"{file.name}" names no kind of picture. End it in .svg, .png or .pdf.')
    figure.savefig(image := BytesIO(), format=file.suffix[1:].lower(), dpi=200)
    put_file(file, image.getvalue())
