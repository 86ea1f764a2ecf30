"""Tables in which each code has the name of a condition, such as those of a comorbidity index."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import polars as pl

from persontime.errors import StudyError
from persontime.sources.formats.files import scan_files
from persontime.sources.names import column_named, matching
from persontime.sources.sql.codes import patterns
from persontime.study.covariates import CodeTable
from persontime.study.source import Location

# Quan et al. 2005, Medical Care 43:1130, with the weights of Charlson et al. 1987.
BUILT_IN = {f"charlson_{column}": column for column in ("icd9", "icd10")}
_CHARLSON = Path(__file__).with_name("charlson.csv")
_COLUMNS = ("name", "code", "weight", "replaces")


def read_code_table(path: Path, table: CodeTable, key_path: str) -> pl.DataFrame:
    """The `name`, `code`, `weight` and `replaces` of each code, as text. Each prefix ends in `*`."""
    file = table.file.as_posix()
    rows = scan_files({file: path}, file, Location(), key_path).rows.lazy().collect()

    def cells(name: str) -> list[str | None]:
        if name in _COLUMNS[2:] and not matching(name, rows.columns):
            return [None] * rows.height
        values = rows[column_named(name, rows.columns, key_path, file)]
        texts = values.cast(pl.String).str.strip_chars()
        return (texts.str.strip_suffix(".0") if values.dtype.is_float() else texts).replace("", None).to_list()

    found = []
    for name, codes, *rest in zip(*map(cells, (table.names, table.column or "code", *_COLUMNS[2:])), strict=True):
        if codes and not name:
            raise StudyError(f'{key_path}: in {file}, the code "{codes}" has no name. Fill in its "{table.names}".')
        each = re.split(r"[\s,;]+", re.sub(r"\s*([-\u2010-\u2015])\s*", r"\1", codes or ""))
        found += [(_as_name(name), code, rest[0], _as_name(rest[1])) for code in patterns(each, table, key_path)]
    if not found:
        raise StudyError(f"{key_path}: {file} holds no codes.")
    return pl.DataFrame(found, dict.fromkeys(_COLUMNS, pl.String), orient="row")


def built_in(name: str) -> pl.DataFrame:
    """One of the tables that come with persontime."""
    return read_code_table(_CHARLSON, CodeTable(file=_CHARLSON, column=BUILT_IN[name], prefix=True, ranges=True), name)


def _as_name(text: str | None) -> str | None:
    """A name that a formula can hold: "Heart failure" becomes `heart_failure`."""
    return text and re.sub(r"\W+", "_", text).strip("_").lower()


@dataclass(frozen=True)
class NamedCodes:
    """Conditions with their codes and their weights in a score. `replaced_by` has the graver forms of a condition."""

    weights: Mapping[str, float]
    replaced_by: Mapping[str, Sequence[str]]
    # Each code as it is compared, with the index of its name.
    codes: Sequence[tuple[str, int]]
    match_case: bool

    @classmethod
    def of(cls, rows: pl.DataFrame, key_path: str, *, match_case: bool) -> Self:
        """From the rows of one table or several."""
        weights, replaced_by = {}, defaultdict(list)
        for (name,), own in rows.group_by("name", maintain_order=True):
            given = own["weight"].drop_nulls().cast(pl.Float64, strict=False).unique().to_list()
            given = given if rows["weight"].count() else [1.0]
            if len(given) != 1 or given[0] is None or not math.isfinite(given[0]):
                raise StudyError(f'{key_path}: "{name}" should have one weight, a number. Correct the column "weight".')
            weights[name] = int(given[0]) if given[0].is_integer() else given[0]
            for milder in own["replaces"].drop_nulls().unique():
                if milder not in rows["name"] or milder == name:
                    raise StudyError(f'{key_path}: "{name}" replaces "{milder}", which is no other name of the table.')
                replaced_by[milder].append(name)
        index = rows["name"].cast(pl.Enum(list(weights))).to_physical()
        return cls(
            weights, dict(replaced_by), list(zip(_plain(rows["code"], match_case), index, strict=True)), match_case
        )

    def matches(self, values: pl.Series) -> pl.DataFrame:
        """Each pair of the index of a `value` and that of a `name` that it counts for."""
        codes = pl.DataFrame(self.codes, {"code": pl.String, "name": pl.Int64}, orient="row")
        plain = _plain(values, self.match_case)
        lengths = {len(code) - 1 for code, _ in self.codes if code.endswith("*")}
        forms = [plain, *(plain.str.slice(0, length) + "*" for length in lengths)]
        written = pl.concat(form.to_frame("code").with_row_index("value") for form in forms)
        return written.join(codes, on="code").select("value", "name").unique()


def _plain(codes: pl.Series, match_case: bool) -> pl.Series:
    """A published table cannot know whether the data write I25.2 or I252."""
    undotted = codes.cast(pl.String).str.replace_all(".", "", literal=True)
    return undotted if match_case else undotted.str.to_uppercase()
