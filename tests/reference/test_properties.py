"""What must hold of any study."""

import math
import random
from collections import Counter
from statistics import NormalDist

import pytest

import persontime
from persontime.cohort.loading import partition
from reference.comparing import sums, with_frames
from reference.drawing.study import DrawingWithRepeats
from reference.profile import for_drawn_studies
from reference.tables import Cell

Z = NormalDist().inv_cdf(0.975)


def with_robust_comparison(drawn):
    """The study with analyses that have every kind of sum."""
    splits = drawn.study["analyses"]["all_splits"]["by"]
    compare = {"kind": "compare", "exposure": splits[-1], "adjust": splits[:-1][:1], "ci_method": "robust"}
    return drawn.study | {"analyses": drawn.study["analyses"] | {"effect": compare}}


def written(result):
    return {name: table.write_csv() for name, table in result.items()}, result.notes


@for_drawn_studies(6)
def test_shuffled_rows_give_byte_identical_tables(drawn):
    study = with_robust_comparison(drawn)
    shuffled = with_frames(study, lambda rows: random.Random(1).sample(rows, len(rows)))
    assert written(persontime.run(shuffled)) == written(persontime.run(with_frames(study)))


@for_drawn_studies(4)
def test_batch_size_and_threads_change_no_byte(kernels, drawn):
    study = with_frames(with_robust_comparison(drawn))
    whole = persontime.run(study, threads=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "BATCH_PERSONS", 2)
        assert written(persontime.run(study, threads=3)) == written(whole)


@for_drawn_studies(6)
def test_splitting_further_changes_no_total(drawn):
    unit, splits = (drawn.study["analyses"]["all_splits"][key] for key in ("unit", "by"))
    # Bands that end within a day, which the reference cannot follow.
    scales = drawn.study["scales"] | {"odd": {"kind": "since", "every": 2.7, "unit": unit}}
    analyses = {"fine": {"by": [*splits, "odd"], "unit": unit}}
    result = persontime.run(with_frames(drawn.study | {"scales": scales, "analyses": analyses}))
    for outcome, time, events in result.ledger.filter(rule="at_risk")["outcome", "person_time", "events"].rows():
        cells = result["fine"].filter(outcome=outcome)
        assert (cells["events"].sum(), cells["person_time"].sum()) == (events, pytest.approx(time, rel=1e-12))


def residuals(cell):
    """Each person's events, less those expected of their time at the cell's rate."""
    events, time, _ = cell.sums
    return Counter({person: cell.events[person] - events / time * days for person, days in cell.days.items()})


def repeating(drawn, analysis):
    """The result and the cells of a study, by one split that changes with time."""
    split = drawn.study["analyses"]["all_splits"]["by"][1]
    keys = analysis(split) | {"ci_method": "robust", "per": 1, "unit": drawn.unit or "days"}
    study = drawn.study | {"analyses": {"robust": keys}}
    return persontime.run(with_frames(study)), drawn.reference(study).cells([split]), split


def test_robust_limits_of_rates_equal_a_sum_over_persons():
    checked = []

    @for_drawn_studies(10, DrawingWithRepeats)
    def check(drawn):
        result, cells, split = repeating(drawn, lambda split: {"by": split})
        assert sums(result["robust"], ["outcome", split]).keys() == cells.keys()
        for row in result["robust"].filter(result["robust"]["events"] > 0).iter_rows(named=True):
            error = math.hypot(*residuals(cells[row["outcome"], row[split]]).values()) / row["events"]
            limits = pytest.approx([row["rate"] * math.exp(side * Z * error) for side in (-1, 1)], rel=1e-6)
            # Persons who do not differ at all give no variance, and so no limits.
            assert [row["lower"], row["upper"]] == (limits if error > 1e-9 else [None, None])
            checked.append(error)

    check()
    assert sum(error > 0 for error in checked) >= 10


def standard_error(level, reference, divisor):
    """Of a difference between two cells, to both of which one person may belong."""
    one, other = residuals(level), residuals(reference)
    scores = (one[person] / divisor(level) - other[person] / divisor(reference) for person in {*one, *other})
    return math.hypot(*scores)


def test_robust_limits_of_ratios_and_differences_equal_a_sum_over_persons():
    checked = []

    @for_drawn_studies(14, DrawingWithRepeats)
    def check(drawn):
        result, cells, _ = repeating(drawn, lambda split: {"kind": "compare", "exposure": split})
        for row in result["robust"].iter_rows(named=True):
            compared = result["robust"].filter(outcome=row["outcome"])["level"].to_list()
            level = cells[row["outcome"], row["level"]]
            others = (cell for key, cell in cells.items() if key[0] == row["outcome"] and key[1] not in compared)
            reference = next(others, Cell())
            if not (level.sums[0] and reference.sums[0]):
                continue
            # Persons who do not differ at all give no variance, and so no limits.
            upper, lower = (1, 1) if row["lower"] is None else (row["upper"], row["lower"])
            if row["measure"] == "rate_ratio":
                error = standard_error(level, reference, lambda cell: cell.events.total())
                assert math.log(upper / lower) == pytest.approx(2 * Z * error, abs=1e-6)
                checked.append(error)
            elif row["measure"] == "rate_difference":
                error = standard_error(level, reference, lambda cell: cell.days.total())
                assert upper - lower == pytest.approx(2 * Z * error, abs=1e-8)

    check()
    assert sum(error > 0 for error in checked) >= 10
