"""The command that copies a bundled example and runs it."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from persontime.cli import study
from persontime.cli.console import tell
from persontime.errors import StudyError, did_you_mean

_EXAMPLES = Path(__file__).parents[1] / "examples"
_STUDY = "study.toml"
# An example with this file ships no data. It holds the settings from which the data are simulated.
_SIMULATION = "simulation.toml"


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="The example.")] = "stanford-heart",
    into: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to copy it into. By default, NAME.")
    ] = None,
    list_them: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Copy an example into a folder and run it."""
    examples = {file.parent.name: file for file in sorted(_EXAMPLES.glob(f"*/{_STUDY}"))}
    if list_them:
        for known, file in examples.items():
            print(f"{known:<{max(map(len, examples))}}  {tomllib.loads(file.read_text(encoding='utf-8'))['title']}")
        return
    if name not in examples:
        raise StudyError(f'There is no example "{name}". {did_you_mean(name, examples)}')
    folder = into or Path(name)
    _copy(_files_of(examples[name].parent), folder)
    study.run(folder / _STUDY)
    tell(f"To change the study, edit {folder / _STUDY} and type: persontime run {folder / _STUDY}")


def _files_of(example: Path) -> dict[str, bytes]:
    files = _read(example)
    if _SIMULATION not in files:
        return files
    from persontime.simulation import examples
    from persontime.simulation.files import Simulation

    settings = tomllib.loads(files.pop(_SIMULATION).decode())
    if "example" in settings:
        tables = getattr(examples, settings.pop("example"))(**settings)
        return {f"{name}.csv": table.write_csv().encode() for name, table in tables.items()} | files
    with TemporaryDirectory() as scratch:
        Simulation(**settings).write(Path(scratch))
        return _read(Path(scratch)) | files


def _read(folder: Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def _copy(files: dict[str, bytes], folder: Path) -> None:
    try:
        for name, data in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != data:
                raise StudyError(
                    f"{folder / name} differs from the example, and was kept. Name a new folder with --out."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        raise StudyError(
            f"The example could not be copied to {folder}: {error.strerror}. Name another with --out."
        ) from None
