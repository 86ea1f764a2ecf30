"""Tells the user about impossible records, and about files whose ids do not match."""

from dataclasses import replace

import polars as pl

from persontime.cohort.loading.inputs import PERSONS, Input, Inputs
from persontime.cohort.timeline import Timeline
from persontime.errors import StudyError
from persontime.notes import Note
from persontime.sources import Field, reading
from persontime.study.design import Design

# What is wrong, and how to mend it.
_CAUSES = {
    "unreadable": ("{text} cannot be read as {noun}", "Correct it, or leave the cell empty"),
    "unfit": ("the time {unfit}", "Correct it"),
    "empty_id": ("the id is empty", "Give every person an id"),
    "repeated_id": (
        "the id is repeated",
        "Keep one row a person, and put several spells of one person in an [observation] table",
    ),
    "empty_entry": ("the entry is empty", "Fill it in, or give a default: entry = \"COALESCE(COLUMN, '2020-01-01')\""),
    "exit_before_entry": ("the exit is before the entry", "Correct the dates"),
    "entry_before_birth": ("the entry is before the birth", "Correct it, or take the later: entry = [ENTRY, BIRTH]"),
    "end_before_start": ("the end is before the start", "Correct the dates"),
    "no_supply": ("the supply is empty or zero", 'Say what it covers: default_supply = "30 days" under [{section}]'),
    "negative": ("the amount is negative", "Correct it"),
    "no_rate": ("the dose is empty or too large", "Correct it, or state a default: COALESCE(COLUMN, 0)"),
    "no_state": ("the state is empty", "Name the state"),
    "tie": ("one person has different values at one moment", 'Add ties = "min", "max" or "mean" under [{section}]'),
    "open_end": ("follow-up has no end", "Say when the study ends, such as end = 2024-12-31 under [time]"),
}  # fmt: skip
# Dropping everyone who is still followed would keep only those who left.
_NEVER_EXCLUDED = {"open_end"}
OR_EXCLUDE = ' To drop these persons instead, put on_invalid = "exclude" at the top of the study.'
_IDS_SAMPLED = 1000
_MOST_TEXT = 40


def judge_faults(found: pl.DataFrame, design: Design, inputs: Inputs, timeline: Timeline) -> list[Note]:
    """Stops the run, unless the study excludes the persons of every impossible record; then notes them."""
    kinds = found.sort("row").group_by("section", "field", "cause", maintain_order=True)
    faults = kinds.agg(pl.sum("rows"), pl.first("row", "text")).sort("section", "row", "field", "cause")
    errors, notes = [], []
    for section, name, cause, rows, row, text in faults.iter_rows():
        read, (what, fix) = inputs[section], _CAUSES[cause]
        field = read.fields.get(name)
        column = f', column "{field.expression}"' if field else ""
        words = {"noun": _noun(field, timeline), "unfit": timeline.unfit_cause, "section": section}
        may_exclude = cause not in _NEVER_EXCLUDED
        if may_exclude and (read.source.on_invalid or design.on_invalid) == "exclude":
            said = f"Persons were left out because {what.format(text='the value', **words)}"
            notes.append(Note.of("invalid", f"{said} in {read.table.name}{column}. Rows: ", rows, "."))
            continue
        why = what.format(text=f'"{(text or "")[:_MOST_TEXT]}"', **words)
        count = "1 row" if rows == 1 else f"the first of {rows:,} rows"
        advice = f"{fix.format(**words)}.{OR_EXCLUDE if may_exclude else ''}"
        errors.append(f"{read.table.locate(row, field.expression if field else None)}: {why} ({count}).\n{advice}")
    if errors:
        raise StudyError("\n".join(dict.fromkeys(errors)))
    return list(dict.fromkeys(notes))


def _noun(field: Field | None, timeline: Timeline) -> str:
    """What a field's values should be."""
    if field and field.role == "condition":
        return f"the kind of value that {field.key_path(PERSONS)} needs"
    if field and field.role == "level":
        return "the number or date that its expression needs"
    return "a date" if field and field.role == "time" and timeline.kind != "numbers" else "a number"


def judge_links(links: pl.DataFrame, inputs: Inputs) -> list[Note]:
    """Stops the run if a table shares no id with the persons, and notes records of unknown persons."""
    notes = []
    for section, found, unknown in links.iter_rows():
        read = inputs[section]
        if unknown and not found and not _share_an_id(read, inputs.persons):
            raise StudyError(
                f'{read.table.name}, column "{read.fields["id"].expression}": no id matches one in column '
                f'"{inputs.persons.fields["id"].expression}" of {inputs.persons.table.name} ({unknown:,} rows).\n'
                f"Check id under [{section}], and that both tables write ids the same way, with the same "
                "leading zeros and letter case."
            )
        if unknown:
            said = f"Records of [{section}] whose id is not among the persons were left out: "
            by_case = _differ_by_case(read, inputs.persons)
            advice = ". Some differ from a person's only by letter case. Write the ids alike." if by_case else "."
            notes.append(Note.of("unknown_person", said, unknown, advice, warning=by_case))
    return notes


def plainly_linked(inputs: Inputs) -> bool:
    """Whether a glance at each table of records finds an id that the persons table has."""
    persons, glances = inputs.persons, {}
    for read in (inputs[section] for section in inputs.own_tables):
        with reading(read.table.name):
            glances[read.section] = read.all_ids().head(_IDS_SAMPLED).collect(engine="streaming").to_series()
    if not glances:
        return True
    ids = replace(
        persons, source=persons.source.model_copy(update={"where": None}), fields={"id": persons.fields["id"]}
    )
    with reading(persons.table.name):
        wanted = replace(ids, only=tuple(pl.concat(glances.values()).drop_nulls().unique()))
        known = wanted.rows.collect(engine="streaming")["id"].cast(pl.String)
    return all(glance.is_empty() or glance.is_in(known.implode()).any() for glance in glances.values())


def _share_an_id(records: Input, persons: Input) -> bool:
    with reading(records.table.name):
        return records.all_ids().join(persons.all_ids(), on="id", how="semi").head(1).collect().height > 0


def _differ_by_case(records: Input, persons: Input) -> bool:
    """Whether the ids of one table have capitals where those of the other do not, as is common with UUIDs."""
    if pl.String not in (records.schema["id"], persons.schema["id"]):
        return False
    with reading(records.table.name):
        firsts = [
            each.table.some(each.rows.select("row", "id"), _IDS_SAMPLED)["id"].cast(pl.String)
            for each in (records, persons)
        ]
        if len({tuple(ids.str.contains(case).any() for case in ("[a-z]", "[A-Z]")) for ids in firsts}) == 1:
            return False
        unknown = records.all_ids().join(persons.all_ids(), on="id", how="anti")
        lower = pl.col("id").str.to_lowercase()
        return (
            unknown.select(lower).join(persons.all_ids().select(lower), on="id", how="semi").head(1).collect().height
            > 0
        )
