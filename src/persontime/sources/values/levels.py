"""Cleans the text of a column, so that one level is not silently two."""

import polars as pl

from persontime.sources.values.raw_columns import RawColumns


def as_labels(cells: RawColumns, name: str, origin: str) -> str:
    """A working column with the value labels of the column `origin` in place of the codes in `name`."""
    codes = pl.col(name).cast(pl.String)
    codes = codes.str.strip_suffix(".0") if cells.dtype(name).is_float() else codes
    return cells.add(codes.replace(labels_of(cells, origin)), name)


def labels_of(cells: RawColumns, name: str) -> dict[str, str]:
    """The label of each code that has one, with the codes as text."""
    return {
        code.strip() if isinstance(code, str) else str(code).removesuffix(".0"): label.strip()
        for code, label in cells.scan.labels.get(name, {}).items()
        if label.strip()
    }


def as_text(cells: RawColumns, name: str, *, keep_type: bool = False) -> str:
    """A working column of trimmed text."""
    column = pl.col(name)
    if cells.dtype(name) not in (pl.String, pl.Categorical, pl.Enum):
        return cells.add(column.cast(pl.String), name)
    written = cells.distinct(name)
    clean = written.to_frame().select(cells.trimmed(name)).to_series()
    if clean.eq_missing(written).all():
        return name if keep_type or cells.dtype(name) == pl.String else cells.add(column.cast(pl.String), name)
    if marks := sorted(set(written.filter(clean.is_null()).str.strip_chars()) - {""}):
        cells.record(name, "missing", marks)
    return cells.add(cells.trimmed(name), name)


def in_one_case(cells: RawColumns, name: str) -> str:
    """The column with values that differ only by letter case all in their most common spelling."""
    if cells.location.match_case:
        return name
    written = cells.distinct(name)
    variants = written.filter(written.str.to_uppercase().is_duplicated())
    if variants.is_empty():
        return name
    text = pl.col(name).cast(pl.String)
    counts = cells.collect(cells.frame.filter(text.is_in(variants.implode())).group_by(text.alias("text")).len())
    counts = counts.group_by("text").sum()
    usual = pl.col("text").first().over(pl.col("text").str.to_uppercase())
    rare = counts.sort("len", "text", descending=[True, False]).with_columns(usual=usual)
    rare = rare.filter(pl.col("text") != pl.col("usual"))
    note_case(cells, name, int(rare["len"].sum()), "a more common value only by letter case, and were counted with it")
    return cells.add(text.replace(rare["text"], rare["usual"]), name)


def note_merged_numbers(cells: RawColumns, name: str, numbers: str) -> None:
    """Says so if two spellings became one number: 250.1 and 250.10 are one dose, but two ICD-9 codes."""
    written = cells.texts(name, quantity=True).values
    if written.str.contains(r"\.[0-9]*0$").any() and len(written) > len(cells.distinct(numbers)):
        advice = f"If they are different codes, split by a derived column, CAST({cells.title(name)} AS TEXT)."
        cells.note(f"{cells.label(name)}: values such as 1.5 and 1.50 were taken as one number. {advice}", warning=True)


def note_case(cells: RawColumns, name: str, rows: int, outcome: str) -> None:
    """Says that letter case was overlooked, and how to prevent that."""
    cells.record(name, "match_case", False)
    advice = f"If case matters, add match_case = true under [{cells.section}]."
    cells.note(f"{cells.label(name)}: ", rows, f" rows differ from {outcome}. {advice}", warning=True)
