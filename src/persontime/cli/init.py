"""`persontime init`: a first study file."""

from pathlib import Path
from typing import Annotated

import typer

from persontime.errors import StudyError


def init(
    files: Annotated[list[Path], typer.Argument(help="Data files, or folders of them.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write.")] = Path("study.toml"),
    replace: Annotated[bool, typer.Option("--replace", help="Replace the study file if there is one.")] = False,
) -> None:
    """Look at the data and write a first study file, saying what was guessed."""
    from persontime.sources.starter import draft_study

    out = out / "study.toml" if out.is_dir() else out
    if out.suffix != ".toml":
        raise StudyError(f"--out names the study file to write, so it should end in .toml, which {out} does not.")
    if out.exists() and not replace:
        raise StudyError(f"{out} is already there. Name another file with --out, or add --replace.")
    draft = draft_study(files, out.parent)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(draft.text, encoding="utf-8")
    except OSError as error:
        raise StudyError(f"{out} could not be written: {error.strerror}.") from None
    typer.echo(f"Wrote {out}. Check these guesses:" if draft.guesses else f"Wrote {out}.")
    for guess in draft.guesses:
        typer.echo(f"  {guess}")
    if draft.blanks:
        typer.echo("Fill in what the data does not tell:")
    for blank in draft.blanks:
        typer.echo(f"  {blank}")
    typer.echo(f"Then: persontime run {out}")
