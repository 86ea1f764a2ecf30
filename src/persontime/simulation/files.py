"""Writes a simulated database batch by batch, with a study that reads it."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from string import Template
from typing import Annotated, Literal

import polars as pl
from pydantic import Field

from persontime.errors import StudyError
from persontime.simulation import claims
from persontime.study.section import Section

Format = Literal["parquet", "csv"]
Progress = Callable[[str, int, int], None]

# The random numbers start afresh in each batch, so another size would give other data.
BATCH_PERSONS = 1 << 17
STUDY = "study.toml"
_TABLES = ("persons", "enrollment", "fills", "diagnoses", "deaths")
_TEMPLATES = Path(__file__).with_name("templates")
# Each bias, and the weight in its template that corrects it.
_WEIGHTS = {"confounding": "alike", "informative_censoring": "staying"}


class Simulation(Section):
    """What to simulate."""

    persons: Annotated[int, Field(ge=1, lt=10**10)]
    rate_ratio: Annotated[float, Field(ge=0, le=100)]
    seed: Annotated[int, Field(ge=0)]
    format: Format
    text_ids: bool = False
    confounding: bool = False
    informative_censoring: bool = False

    def write(self, folder: Path, progress: Progress | None = None) -> Path:
        """Writes the tables and the study, and returns the study's path. A failure leaves none of them behind."""
        paths = [folder / STUDY, *(folder / f"{name}.{self.format}" for name in _TABLES)]
        with _new_files(folder, paths):
            self._write_tables(dict(zip(_TABLES, paths[1:], strict=True)), progress)
            paths[0].write_text(self._study(), encoding="utf-8", newline="\n")
        return paths[0]

    def _write_tables(self, paths: dict[str, Path], progress: Progress | None) -> None:
        population = claims.Claims(
            self.rate_ratio, self.seed, self.text_ids, self.confounding, self.informative_censoring
        )
        opened = _parquet if self.format == "parquet" else _csv
        with ExitStack() as stack:
            empty = population.batch(0, 0)
            writers = {name: stack.enter_context(opened(path, empty[name])) for name, path in paths.items()}
            for first in range(0, self.persons, BATCH_PERSONS):
                size = min(BATCH_PERSONS, self.persons - first)
                for name, rows in population.batch(first, size).items():
                    writers[name](rows)
                if progress:
                    progress("Simulating", first + size, self.persons)

    def _study(self) -> str:
        biases = [bias for bias in _WEIGHTS if getattr(self, bias)]
        parts = ["data", *biases, "new_users" if biases else "whole_cohort"]
        text = "\n".join((_TEMPLATES / f"{part}.template").read_text(encoding="utf-8") for part in parts)
        return Template(text).substitute(
            self.model_dump(),
            start=claims.START,
            end=claims.END,
            bleed=claims.BLEED,
            kidney_disease=claims.KIDNEY_DISEASE,
            anemia=claims.ANEMIA,
            transfer=claims.TRANSFER,
            weights=json.dumps([_WEIGHTS[bias] for bias in biases]),
        )


@contextmanager
def _new_files(folder: Path, paths: list[Path]) -> Iterator[None]:
    try:
        for path in paths:
            if path.exists():
                raise StudyError(f"{path} is already there, and was kept. Name a new folder for the simulated data.")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            yield
        except BaseException:
            for path in paths:
                path.unlink(missing_ok=True)
            raise
    except OSError as error:
        cause = error.strerror or str(error)
        raise StudyError(
            f"The simulated data could not be written to {folder}: {cause}. Name another folder."
        ) from None


@contextmanager
def _csv(path: Path, empty: pl.DataFrame) -> Iterator[Callable[[pl.DataFrame], object]]:
    with path.open("wb") as file:
        empty.write_csv(file)
        yield lambda rows: rows.write_csv(file, include_header=False)


@contextmanager
def _parquet(path: Path, empty: pl.DataFrame) -> Iterator[Callable[[pl.DataFrame], object]]:
    from pyarrow.parquet import ParquetWriter

    repeating = [name for name in empty.columns if name != "id"]
    steps = {"id": "DELTA_BINARY_PACKED" if empty["id"].dtype.is_integer() else "DELTA_BYTE_ARRAY"}
    # Without the stored schema, codes are read back as plain text, as they would be from a real extract.
    with ParquetWriter(
        path, empty.to_arrow().schema, use_dictionary=repeating, column_encoding=steps, store_schema=False
    ) as writer:
        yield lambda rows: writer.write_table(rows.to_arrow())
