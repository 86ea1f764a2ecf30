"""The tables of adherence and of episodes of treatment."""

from collections.abc import Iterator
from dataclasses import replace

from persontime.tables.measure import Measure
from persontime.tables.protection import TIME_AT_RISK, Protection, Quotient
from persontime.tables.sentences import spread
from persontime.tables.shape import Shape
from persontime.tables.view import TableView


def _sentences(measure: Measure, view: TableView) -> Iterator[str]:
    covered = f"{100 * view.keys.get('threshold', 0.8):g}% of days covered by {view.keys.get('exposure')}"
    yield spread(measure, f"The share of persons with at least {covered}")


ADHERENCE = Shape(
    "adherence",
    counts=("persons", "adherent_persons"),
    times=("person_time", "covered_time"),
    estimates=("mean_pdc", "adherent", "lower", "upper"),
    headings={"mean_pdc": "Mean PDC"},
    measure=lambda view: Measure(view, "adherent", "adherent persons", "%"),
    sentences=_sentences,
    protection=Protection(
        (replace(TIME_AT_RISK, events="adherent_persons"),),
        unrounded=("covered_time",),
        quotients=(Quotient(("adherent",), "adherent_persons", "persons"),),
    ),
)
EPISODES = Shape("episodes", times=("person_time",))
