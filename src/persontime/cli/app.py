"""The commands, and what becomes of a user's mistake."""

import io
import sys
from typing import Annotated

import typer

from persontime.cli import calc, demo, explain, export, init, report, simulate, study
from persontime.cli.console import tell
from persontime.cli.open import open_page
from persontime.errors import StudyError
from persontime.version import __version__

_USERS_MISTAKE, _INTERRUPTED = 2, 130

# Plain help, as Rich takes longer to import than the rest of `--help` does to run.
app = typer.Typer(no_args_is_help=True, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(study.run)
app.command()(study.check)
app.command()(demo.demo)
app.command("open")(open_page)
app.command()(init.init)
app.command()(explain.explain)
app.command()(export.export)
app.command()(report.report)
app.command()(simulate.simulate)
app.command()(study.schema)
app.add_typer(calc.app, name="calc")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"persontime {__version__}")
        raise typer.Exit


@app.callback()
def _persontime(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Who was at risk and when: rates, risks and prevalence from raw records.

    To see it work, type: persontime demo
    """


def start() -> None:
    """Runs the command that was typed."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console with a narrow code page must not stop a run over one letter.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="persontime")
    except StudyError as error:
        tell(f"Error: {error}")
        sys.exit(_USERS_MISTAKE)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
