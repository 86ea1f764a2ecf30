"""The product against the day-by-day reference, and proof that the comparison can fail."""

import ast
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest

import persontime
from persontime.cohort.records import periods
from persontime.cohort.rules import at_risk as rules
from persontime.cohort.splits import calendar
from persontime.cohort.splits.compared import Equal
from persontime.cohort.timeline import Timeline
from persontime.engine.clocks import Clock
from persontime.engine.outcomes import OutcomeFollowUp
from persontime.study.source import Source
from reference.comparing import assert_agreement, assert_same_cells, with_frames
from reference.drawing.definitions import DrawingWithDefinitions
from reference.drawing.designs import DrawingWithMembers, DrawingWithWindows
from reference.drawing.records import NUMBERINGS
from reference.drawing.study import (
    Drawing,
    DrawingWithConditions,
    DrawingWithDoses,
    DrawingWithGaps,
    DrawingWithRepeats,
)
from reference.profile import for_drawn_studies, seeded
from reference.risks import follow_up

STUDIES, STUDIES_WITH_GAPS = 70, 14


@pytest.mark.parametrize("kernels", ["never"], indirect=True)
@for_drawn_studies(STUDIES)
def test_the_ledger_and_every_cell_agree_with_the_reference(kernels, drawn):
    assert_agreement(drawn)


@pytest.mark.parametrize("kernels", ["always"], indirect=True)
@for_drawn_studies(8)
def test_the_compiled_kernels_agree_with_the_reference(kernels, drawn):
    assert_agreement(drawn)


@for_drawn_studies(STUDIES_WITH_GAPS, DrawingWithGaps)
def test_risks_and_their_counts_agree_with_the_reference(drawn):
    assert_agreement(drawn)


@for_drawn_studies(10, DrawingWithDoses)
def test_doses_from_a_stockpile_agree_with_the_reference(drawn):
    assert_agreement(drawn)


@for_drawn_studies(12, DrawingWithConditions)
def test_a_where_on_bands_agrees_with_the_reference(drawn):
    assert_agreement(drawn)


@for_drawn_studies(40, DrawingWithDefinitions)
def test_defined_events_covariates_and_exclusions_agree_with_the_reference(drawn):
    assert_agreement(drawn)


@for_drawn_studies(24, DrawingWithWindows)
def test_risk_windows_and_seasons_agree_with_the_reference(drawn):
    assert_agreement(drawn)


@for_drawn_studies(48, DrawingWithMembers)
def test_matched_sets_and_follow_up_after_each_event_agree_with_the_reference(drawn):
    assert_same_cells(drawn, persontime.run(with_frames(drawn.study)), drawn.reference())


def test_the_reference_imports_nothing_from_the_product():
    for name in (
        "days",
        "conditions",
        "periods",
        "person",
        "course",
        "splits",
        "levels",
        "tables",
        "risks",
        "definitions",
        "members",
    ):
        nodes = list(ast.walk(ast.parse(Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8"))))
        imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        assert not [module for module in imported if module.startswith(("persontime", "numpy", "polars"))]


def keys_in(sections):
    return {key for section in sections for key in section}


def test_the_drawn_studies_reach_every_key_every_rule_and_every_level():
    studies, rules_reached, levels = [], set(), set()
    for drawn in seeded(STUDIES):
        reference = drawn.reference()
        studies.append(drawn.study)
        rules_reached.update(rule.partition(".")[0] for _, rule in reference.ledger())
        levels.update(level for key in reference.cells(drawn.study["exposures"]) for level in key)
    assert rules_reached == {
        *("recorded", "unknown_person", "invalid", "duplicate", "unobserved", "study_window", "prior_observation"),
        *("where", "age", "require", "pause", "censor", "competing", "new_user", "landmark", "prevalent"),
        *("after_event", "at_risk"),
    }
    assert levels >= {"exposed", "unexposed", "never", "current", "former", "set_aside", "old", "both", "off_treatment"}
    populations = [study["population"] for study in [*studies, *(each.study for each in seeded(9, DrawingWithMembers))]]
    assert keys_in(populations) == set(persontime.Population.model_fields)
    groups = {
        "outcomes": [persontime.Outcome],
        "pause": [persontime.PeriodsRule],
        "censor": [persontime.EventsRule],
        "scales": [persontime.SinceScale],
        "exposures": [persontime.PeriodsExposure, persontime.ValuesExposure, persontime.CumulativeExposure],
    }
    for group, models in groups.items():
        declared = keys_in(model.model_fields for model in models) - {
            *Source.model_fields,
            "on_invalid",
            "known_in_advance",
            # These have a drawing of their own.
            "events",
            "keep_time",
            # These only name outcomes and levels.
            "for_each",
            "empty",
        }
        assert keys_in(section for study in studies for section in study.get(group, {}).values()) >= declared


def test_the_drawn_studies_reach_every_kind_of_time_and_of_id():
    drawn = list(seeded(STUDIES))
    assert {one.numbering for one in drawn if "where" in one.study["persons"]} == set(NUMBERINGS)
    assert {one.study["time"].get("counting") for one in drawn if one.timestamps} == {None, "inclusive", "elapsed"}
    assert {one.study["time"].get("year_length") for one in drawn} == {None, 365, 365.25}
    assert any("calendar months" in repr(one.study) for one in drawn)


def test_the_drawn_risks_have_competing_events_in_gaps():
    in_gaps = 0
    for drawn in seeded(STUDIES_WITH_GAPS, DrawingWithGaps):
        reference = drawn.reference()
        for (name, id), course in reference.courses.items():
            one = follow_up(reference.persons[id], name, course, analysis={}, start=0)
            in_gaps += bool(one and one.competes_in_a_gap)
    assert in_gaps >= 4


def with_arguments(function, change):
    return lambda *arguments, **keys: function(*change(*arguments), **keys)


def always_restarting(follow):
    return lambda population, records, *, repeat, restart: follow(population, records, repeat=repeat, restart=True)


def with_short_windows(follow):
    return with_arguments(follow, lambda population, records: (population, replace(records, stop=records.start)))


def with_average_months(_):
    return lambda self, amounts, unit: Clock(self.fixed_ticks(amounts, self.scale_length(unit)))


def without_a_cap(use_begins):
    return with_arguments(use_begins, lambda stock, filled, supply, cap: (stock, filled, supply, 10**15))


def without_a_washout(initiations):
    return with_arguments(initiations, lambda drugs, washout, *rest: (drugs, 0, *rest))


def with_average_lengths(_):
    return lambda self, starts, months: starts + self.duration(f"{months} months")


def with_dates_only(ticks):
    return with_arguments(ticks, lambda self, times: (self, times.dt.date()))


class Fault(NamedTuple):
    """`broken` turns the attribute `name` of `owner` into its replacement. Only studies that hold `text` are run."""

    text: str
    owner: object
    name: str
    broken: Callable
    drawing: type = Drawing


FAULTS = {
    "no stockpile": Fault(
        "'supply'", periods, "use_begins", lambda _: lambda stock, filled, *rest: filled, DrawingWithDoses
    ),
    "no cap": Fault("'stockpile': '", periods, "use_begins", without_a_cap, DrawingWithDoses),
    "no lag": Fault("'lag'", periods.CoveredPeriods, "lagged", lambda _: lambda self, spans: spans),
    "no clean window": Fault("'clean_window'", rules, "follow", with_short_windows),
    "restart ignored": Fault("'restart'", rules, "follow", always_restarting, DrawingWithRepeats),
    "no washout": Fault("'washout'", rules, "initiations", without_a_washout),
    "last day lost": Fault("'inclusive'", Timeline, "ends", lambda _: lambda self, ticks: ticks),
    "weeks from Sunday": Fault("'calendar', 'every': 1, 'unit': 'weeks'", calendar, "_A_MONDAY", lambda day: day - 1),
    "average months": Fault("'age', 'unit': 'months'", Timeline, "clock", with_average_months, DrawingWithConditions),
    "average lengths": Fault("calendar months", Timeline, "months_after", with_average_lengths),
    "year length ignored": Fault(
        "'year_length': 365,", Timeline, "scale_length", lambda _: Timeline.ticks_in, DrawingWithConditions
    ),
    "time of day lost": Fault("datetime.datetime", Timeline, "_date_ticks", with_dates_only),
    "death in a pause lost": Fault("", rules.Rules, "with_gaps", lambda _: rules.Rules.population, DrawingWithGaps),
    "window ignored": Fault("'window'", Timeline, "offset", lambda _: lambda self, text: 0, DrawingWithDefinitions),
    "time not kept": Fault(
        "'keep_time'", OutcomeFollowUp, "keeping_time", lambda _: lambda self: self, DrawingWithDefinitions
    ),
    "bound taken as a value": Fault("", Equal, "to_band", lambda _: lambda *_: None, DrawingWithConditions),
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_rule_that_is_broken_on_purpose_is_caught(fault, monkeypatch):
    monkeypatch.setattr(fault.owner, fault.name, fault.broken(getattr(fault.owner, fault.name)))
    with pytest.raises(AssertionError):
        for drawn in seeded(500, fault.drawing):
            if fault.text in repr(drawn.study):
                assert_agreement(drawn)
