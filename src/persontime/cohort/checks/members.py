"""What deserves a look where persons are followed as members."""

from collections.abc import Iterator, Mapping

import polars as pl

from persontime.notes import Note
from persontime.study.design import Design
from persontime.study.exposures import PeriodsExposure

# Past this share left out, the matched may no longer stand for the exposed.
_MANY_UNMATCHED = 0.1


def member_notes(design: Design, steps: Mapping[str, int], ledger: pl.DataFrame) -> Iterator[Note]:
    """On the design, on the steps of any draw, and on members who are never at risk."""
    population = design.population
    key_path = f"[population.{population.membership}]"
    if population.landmark:
        said = (
            f"[population] landmark moves a person's entry into the population, and not the entry that {key_path} "
            'gives a member. To leave out a member\'s first days, add a scale with kind = "since" and use it in where.'
        )
        yield Note.of("landmark", said, warning=True)
    if steps:
        yield from _on_the_draw(design, steps, key_path)
    for outcome, section in design.outcomes.items():
        left = ledger.filter(outcome=outcome)["persons_left"].to_list()
        if ill := left[-4] - left[-3]:
            fix = "If an earlier record does not matter, as with readmissions, add repeat = true to the outcome."
            if population.matched:
                fix = "Their sets go on without them. To leave them out before the draw, add a covariate for the "
                fix += "outcome's records, and an [exclude.NAME] on it."
            said = f'{key_path}: members who are never at risk of "{outcome}", as they had it before they entered: '
            yield Note.of("prevalent_members", said, ill, " of ", left[-4], f". {fix}", warning=not section.repeat)


def _on_the_draw(design: Design, steps: Mapping[str, int], key_path: str) -> Iterator[Note]:
    assert design.persons and design.population.matched
    if not steps["exposed"]:
        said = f'{key_path}: nobody\'s first period of "{design.population.matched.exposure}" starts in the population.'
        yield Note.of("no_sets", said, warning=True)
    name = design.population.matched.exposure
    exposure = design.exposures[name]
    assert isinstance(exposure, PeriodsExposure)
    for key in (key for key in ("lag", "skip") if getattr(exposure, key)):
        said = (
            f"[exposures.{name}] {key} delays the start that opens a set, and until then a person who has had the "
            'exposure can be a comparator. To leave out the first days, remove it, and use a "since" scale in where.'
        )
        yield Note.of("lagged_sets", said, warning=True)
    for own, rule in design.censor.items():
        if (rule.at, rule.file, rule.where) == ([exposure.start], exposure.file, exposure.where):
            said = f"[censor.{own}] also censors each exposed member, on the day that they enter."
            yield Note.of(
                "censored_at_entry", f"{said} Remove it: crossover already censors the comparators.", warning=True
            )
    if exposure.end or exposure.length or exposure.supply:
        said = f'{key_path}: the exposed member of a set stays "exposed" after their period of "{name}" has ended.'
        yield Note.of("exposed_for_good", f"{said} For the time on treatment, split by {name} too.")
    if alone := steps["no_comparator"]:
        said, everyone = f"{key_path}: exposed persons with no comparator: ", alone + steps["sets"]
        after = ". Their sets were dropped. Looser matching would keep more of them."
        yield Note.of("no_comparator", said, alone, " of ", everyone, after, warning=alone > _MANY_UNMATCHED * everyone)
    if not design.persons.id and design.population.matched.comparators != "all":
        said = f"{key_path}: the study has no ids, so the draw depends on the order of the rows."
        yield Note.of("no_ids", said, " To prevent that, add id under [persons].")
