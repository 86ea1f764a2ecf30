"""`persontime open`: the page in the browser."""

from pathlib import Path
from typing import Annotated

import typer

from persontime.cli.console import tell


def open_page(
    file: Annotated[Path | None, typer.Argument(help="A data file or a study file to start from.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port. By default, any that is free.")] = 0,
    browser: Annotated[bool, typer.Option("--browser/--no-browser", help="Whether to open the browser.")] = True,
) -> None:
    """Make and run a study on a page in your browser, by answering questions."""
    from persontime.page.server import serve

    serve(
        file, port, browser=browser, announce=lambda address: tell(f"The page is at {address}\nTo stop, press Ctrl+C.")
    )
