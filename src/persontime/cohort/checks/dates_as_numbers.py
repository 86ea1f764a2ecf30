"""Dates such as 202011, in a study that takes times as numbers: from 202012 to 202101 is then 89, not 1."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from persontime.cohort.batch import Batch
from persontime.cohort.loading.fields import time_fields
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.plan import Plan
from persontime.notes import Note

_FIRST_YEAR, _LAST_YEAR = 1850, 2100
# For each format, the largest value of each pair of digits that follows the year.
_FORMATS = {"%Y%m": (12,), "%Y%m%d": (12, 31), "%G%V": (53,)}
# Like 0, codes for an open end say nothing either way.
_CODES = (999_912, 999_999, 99_991_231, 99_999_999)
_NEARLY_ALL = 0.9


def count(batch: Batch) -> Iterator[tuple[str, str, int]]:
    """For each column of times: how many values it has, and how many fit each format."""
    if batch.timeline.kind != "numbers":
        return
    for section, rows in batch.records.rows.items():
        for name in time_fields(rows.frame.columns):
            values = rows.frame[name].drop_nulls().to_numpy()
            yield f"{section}/{name}", "values", int(np.count_nonzero(values))
            if not len(values) or values.max() < _FIRST_YEAR * 100:
                continue
            yield f"{section}/{name}", "codes", int(np.isin(values, _CODES).sum())
            for form, pairs in _FORMATS.items():
                rest, fits = values, values % 1 == 0
                for largest in reversed(pairs):
                    rest, pair = np.divmod(rest, 100)
                    fits &= (pair >= 1) & (pair <= largest)
                yield f"{section}/{name}", form, int((fits & (rest >= _FIRST_YEAR) & (rest <= _LAST_YEAR)).sum())


def warnings(counts: Mapping[str, Mapping[str, int]], plan: Plan, inputs: Inputs) -> Iterator[Note]:
    """One warning for each table and format, on the columns in which nearly all values fit it."""
    weekly = plan.timeline.unit == "weeks"
    forms = ("%G%V" if weekly else "%Y%m", "%Y%m%d")
    columns: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for subject, found in counts.items():
        section, _, name = subject.rpartition("/")
        read = inputs[section]
        for form in forms:
            if found.get(form, 0) > _NEARLY_ALL * (found["values"] - found.get("codes", 0)):
                own = columns[section if read.source.has_table else "persons", form]
                column = f'"{read.fields[name].expression}"'
                own[column] = max(own.get(column, 0), found[form])
    for (section, form), own in columns.items():
        yield Note.of(
            "dates_as_numbers",
            f"{inputs[section].table.name}: the times in {' and '.join(sorted(own))} look like dates, but are "
            f"subtracted as numbers of {plan.timeline.unit}, which is wrong across the turn of a month or year. "
            "Values: ",
            sum(own.values()),
            f'. Remove unit from [time], and add date_format = "{form}" under [{section}].',
            warning=True,
        )
