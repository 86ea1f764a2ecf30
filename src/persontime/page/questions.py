"""The five questions that the page can answer, and what it asks for each."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from persontime.page.first_rows import FirstRows
from persontime.page.inputs import FormInput, Option
from persontime.page.study_text import value_at
from persontime.sources.names import quoted
from persontime.sources.sql.yes_and_no import by_answer
from persontime.study.mistakes import KeyPath

_FEW_VALUES, _MOST_GROUPS = 8, 120
_AGE: dict[KeyPath, Any] = {("scales", "age_band"): {"kind": "age", "every": 10}}
_YEAR: dict[KeyPath, Any] = {("scales", "calendar_year"): {"kind": "calendar", "every": 1}}
# Without dates, everyone is taken to be there for one day.
UNDATED: dict[KeyPath, Any] = {("time", "unit"): "days", ("persons", "entry"): 0, ("persons", "exit"): 1}


@dataclass(frozen=True)
class Form:
    """What the inputs are made from: the study so far, the analysis that is asked about, and the data."""

    keys: Mapping[str, Any]
    analysis: KeyPath
    files: list[str]
    # The first rows of a section's table.
    read: Callable[[KeyPath], FirstRows]

    def first(self, group: KeyPath, default: str) -> KeyPath:
        """The path of the first section of a group, or of the one to make."""
        sections = value_at(self.keys, group)
        return (*group, next(iter(sections), default) if isinstance(sections, Mapping) else default)

    def has(self, *path: str) -> bool:
        """Whether the study has a key."""
        return value_at(self.keys, path) is not None

    def times(self, section: KeyPath) -> list[Option]:
        """The columns of a section's table that can be times."""
        return _named(self.read(section).holding("numbers" if self.has("time", "unit") else "dates"))

    def groups(self, section: str = "persons") -> list[Option]:
        """What the results can be split by."""
        options = _named(values.name for values in self.read((section,)).levels(_MOST_GROUPS))
        options = [each for each in options if each.value != value_at(self.keys, ("persons", "id"))]
        options += [Option("age, in bands of ten years", "age_band", _AGE)] if self.has("persons", "birth") else []
        dated = section == "persons" and not self.has("time", "unit")
        return options + [Option("calendar year", "calendar_year", _YEAR)] * dated


def _named(names: Iterable[str]) -> list[Option]:
    return [Option(name, name) for name in names]


def _in_sql(column: str) -> str:
    return quoted(column, '"')


def _conditions(table: FirstRows) -> Iterator[Option]:
    for values in table.levels(_FEW_VALUES):
        answers = by_answer(values) if values.dtype == pl.String else {}
        for alike in answers.values() or ([value] for value in values):
            written = ", ".join(quoted(value) if isinstance(value, str) else str(value) for value in alike)
            test = f"IN ({written})" if len(alike) > 1 else f"= {written}"
            yield Option(
                f"Those where {values.name} is {' or '.join(map(str, alike))}", f"{_in_sql(values.name)} {test}"
            )


def _follow_up(form: Form) -> Iterator[FormInput]:
    units = [Option(f"As numbers of {unit}", unit) for unit in ("days", "weeks", "months", "years")]
    times, numbered = form.times(("persons",)), form.has("time", "unit")
    yield FormInput(("time", "unit"), "How are times written?", units, blank="As dates")
    hint = "The first moment at which you would have noticed the outcome."
    starts = [*times, *[Option("At time 0 for everyone", 0)] * numbered]
    blank = (
        "From the study's start or periods of observation"
        if form.has("observation") or form.has("time", "start")
        else None
    )
    yield FormInput(("persons", "entry"), "When does follow-up start?", starts, hint=hint, blank=blank)
    yield FormInput(
        ("persons", "exit"), "When was each person last seen?", times, blank="Followed until the study ends"
    )
    if not numbered:
        hint = "Needed if some persons have no last date."
        yield FormInput(("time", "end"), "When does the study end?", takes="date", blank="", hint=hint)
        yield FormInput(("persons", "birth"), "When was each person born?", times, blank="Not needed")


def _outcome(form: Form, when: str, hint: str = "") -> Iterator[FormInput]:
    outcome = form.first(("outcomes",), "outcome")
    table = outcome if form.has(*outcome, "file") else ("persons",)
    if len(form.files) > 1 or table == outcome:
        yield FormInput(
            (*outcome, "file"), "Where is the outcome recorded?", _named(form.files), blank="In the same file"
        )
    blank = None if table == outcome else "None: each row is one person"
    yield FormInput(
        ("persons", "id"), "Which column identifies a person?", _named(form.read(("persons",)).contents), blank=blank
    )
    if table == outcome:
        ids = _named(form.read(table).contents)
        yield FormInput(
            (*outcome, "id"), "Which column does so in the outcome's file?", ids, blank="The one of that name"
        )
    yield FormInput((*outcome, "at"), when, form.times(table), hint=hint)
    rows = list(_conditions(form.read(table)))
    yield FormInput((*outcome, "where"), "Which rows had the outcome?", rows, blank="All that have that time")


def _by(form: Form, section: str = "persons") -> FormInput:
    return FormInput((*form.analysis, "by"), "Show the results by", form.groups(section), "several", blank="")


def _cohort(form: Form) -> Iterator[FormInput]:
    yield from [*_follow_up(form), *_outcome(form, "When did the outcome happen?"), _by(form)]


def _exposed(form: Form) -> Iterator[FormInput]:
    yield from [*_follow_up(form), *_outcome(form, "When did the outcome happen?")]
    start = (*form.first(("exposures",), "exposure"), "start")
    times = [each.value for each in form.times(("persons",))]
    dated = [Option(f"Exposed from the time in {name}", start[1], {start: name}) for name in times]
    hint = "If exposure begins during follow-up, choose its time. A person then counts as unexposed until it begins."
    yield FormInput((*form.analysis, "exposure"), "What is the exposure?", [*form.groups(), *dated], hint=hint)
    exposure = value_at(form.keys, (*form.analysis, "exposure"))
    for values in form.read(("persons",)).levels(_MOST_GROUPS):
        if values.name == exposure:
            levels, label = [Option(str(each), each) for each in values], "Which group are the others compared with?"
            yield FormInput((*form.analysis, "reference"), label, levels, blank="The unexposed, or else the first")
    others = [each for each in form.groups() if each.value != exposure]
    yield FormInput((*form.analysis, "adjust"), "Adjust for", others, "several", blank="")


def _outbreak(form: Form) -> Iterator[FormInput]:
    table = form.read(("persons",))
    yield (ill := FormInput((*form.first(("outcomes",), "outcome"), "where"), "Who fell ill?", [*_conditions(table)]))
    names, condition = (values.name for values in table.levels(_FEW_VALUES)), str(value_at(form.keys, ill.path))
    suspects = _named(name for name in names if not condition.startswith((f"{_in_sql(name)} ", f"{name} ")))
    yield FormInput((*form.analysis, "exposures"), "What may have caused it?", suspects, "several")


def _prevalence(form: Form) -> Iterator[FormInput]:
    if all(value_at(form.keys, path) == value for path, value in UNDATED.items()):
        rows = list(_conditions(form.read(("persons",))))
        yield FormInput((*form.first(("outcomes",), "outcome"), "where"), "Who has it?", rows)
    else:
        hint = "If they had it from the start, choose the time at which follow-up starts."
        yield from [*_follow_up(form), *_outcome(form, "When did it begin?", hint)]
        hint = "Leave it empty to count those who had it at any time of their follow-up."
        yield FormInput((*form.analysis, "at"), "On which day are they counted?", takes="date", blank="", hint=hint)
    yield _by(form)


def _cases(form: Form) -> Iterator[FormInput]:
    table, cases = form.read(("cells",)), form.first(("cells", "cases"), "cases")
    numbers, listed = _named(table.holding("numbers")), form.has(*cases, "file")
    hint = "Each row stands for one year."
    blank = "The table has person-time" if form.has("cells", "person_time") else None
    yield FormInput(("cells", "population"), "Which column holds the population?", numbers, hint=hint, blank=blank)
    files = [Option(name, name, {("cells", "events"): None}) for name in form.files]
    yield FormInput((*cases, "file"), "Which file lists the cases?", files, blank="None: this table counts them")
    if not listed:
        yield FormInput(("cells", "events"), "Which column counts the cases?", numbers)
    for name in table.contents if listed else ():
        if name != value_at(form.keys, ("cells", "population")):
            columns = form.read(cases)
            years = [Option(f"The year of {each}", f"YEAR({_in_sql(each)})") for each in columns.holding("dates")]
            options = [*_named(columns.holding("numbers", "text")), *years]
            yield FormInput((*cases, "match", name), f"What gives a case's {name}?", options, blank="Not needed")
    yield _by(form, "cells")


@dataclass(frozen=True)
class Question:
    """A question in plain words, with the keys of the analysis that answers it and the section of its table."""

    title: str
    needs: str
    analysis: Mapping[str, Any]
    inputs: Callable[[Form], Iterator[FormInput]]
    section: str = "persons"


QUESTIONS = {
    "rates": Question(
        "How often does it happen in a cohort?",
        "A row for each person, with a start and an end.",
        {"kind": "rates"},
        _cohort,
    ),
    "comparison": Question(
        "Is it more common among the exposed?",
        "The same, with a column for the exposure.",
        {"kind": "compare"},
        _exposed,
    ),
    "outbreak": Question(
        "What caused an outbreak?",
        "A row for each person, ill or not, with what they ate or did.",
        {"kind": "outbreak"},
        _outbreak,
    ),
    "population_rates": Question(
        "How many cases are there in a population?",
        "A table of the population, with counts or a list of cases.",
        {"kind": "rates", "per": 100_000},
        _cases,
        "cells",
    ),
    "prevalence": Question(
        "How many have it?", "A row for each person, from a survey or a register.", {"kind": "prevalence"}, _prevalence
    ),
}
