"""Operations on spans against the same operations on sets of ticks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from persontime.engine.arrays import NEVER, later
from persontime.engine.ordering import KeyIndex, sort_by_person
from persontime.engine.spans import Spans

PERSONS = 3
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
rows = st.lists(st.tuples(st.integers(0, PERSONS - 1), st.integers(-9, 9), st.integers(1, 6)), max_size=8)


def ticks(spans):
    """Each person's ticks in order, with any that are held twice."""
    return [
        (p, tick)
        for p, start, stop in zip(spans.person, spans.start, spans.stop, strict=True)
        for tick in range(start, stop)
    ]


def both_forms(drawn):
    person, start, length = np.array(drawn, np.int64).reshape(-1, 3).T.copy()
    held = {(p, tick) for p, first, count in drawn for tick in range(first, first + count)}
    return Spans.sorted(PERSONS, person, start, start + length).merged(), held


@seeded
@given(rows, rows)
def test_inside_outside_and_union_are_those_of_sets(some, others):
    (a, in_a), (b, in_b) = both_forms(some), both_forms(others)
    assert ticks(a.inside(b)) == sorted(in_a & in_b)
    assert ticks(a.outside(b)) == sorted(in_a - in_b)
    assert ticks(a.union(b)) == sorted(in_a | in_b)
    assert a.amount == (len({person for person, _ in in_a}), len(in_a))


@seeded
@given(st.lists(st.tuples(st.integers(0, PERSONS - 1), st.integers(-3, 3), st.integers(0, 2)), max_size=150))
def test_records_are_ordered_by_person_tick_and_tie(records):
    table = np.array(records * 9, np.int64).reshape(-1, 3)
    person, tick, tie = table.T.copy()
    assert list(map(tuple, table[sort_by_person(person, PERSONS, tick, tie).order])) == sorted(records * 9)


@seeded
@given(st.lists(st.integers(-9, 9) | st.integers(-(2**63), 2**63 - 1), unique=True, max_size=20))
def test_an_index_finds_its_keys_and_no_others(keys):
    known = keys[::2]
    found = KeyIndex(np.array(known, np.int64)).find(np.array(keys, np.int64))
    assert found.tolist() == [known.index(key) if key in known else -1 for key in keys]


@pytest.mark.parametrize(
    "known",
    [[], [5], [3, 4, 5], [5, 3, 4], [4, 9, 1, 5], [-4, -2, 0], [30, 0, 10], [1, 7, 900], [*range(0, 140, 2), 141]],
)
def test_an_index_of_keys_that_are_dense_or_evenly_spaced_finds_none_between_or_beside_them(known):
    index = KeyIndex(np.array(known, np.int64))
    for keys in ([], known, range(-6, 6), range(5, 150)):
        expected = [known.index(key) if key in known else -1 for key in keys]
        assert index.find(np.array(keys, np.int64)).tolist() == expected


def test_spans_that_overlap_are_each_cut_whatever_their_order():
    spans = Spans(1, *np.array([(0, 6, 9), (0, 0, 9), (0, 0, 5), (0, 3, 9)]).T.copy())
    knives = Spans(1, *np.array([(0, 1, 2), (0, 4, 4), (0, 7, 8)]).T.copy())
    assert [tick for _, tick in ticks(spans.inside(knives))] == [7, 1, 7, 1, 7]
    assert ticks(spans.cut(knives).spans) == ticks(spans)
    assert (spans.cut(knives).spans.stop > spans.cut(knives).spans.start).all()


def test_with_no_edges_a_span_is_all_time_and_with_no_gap_only_spans_that_touch_are_merged():
    assert Spans.one_each(1).between().amount == (1, 2 * NEVER)
    merged = Spans(1, *np.array([(0, 0, 2), (0, 2, 3), (0, 4, 5)]).T.copy()).merged().moved()
    assert (merged.start.tolist(), merged.stop.tolist()) == ([0, 4], [3, 5])


def test_what_is_moved_by_for_ever_never_comes():
    assert later(np.array([-5, 5, NEVER]), NEVER).tolist() == [NEVER] * 3


@pytest.mark.parametrize("rows", [[(0, 0, 9), (1, 0, 9)], [(0, 0, 9), (0, 6, 9), (0, 1, 9)]])
def test_each_span_meets_all_the_knives_of_its_own_person_and_no_others(rows):
    knives = Spans(2, *np.array([(0, 2, 4), (1, 5, 6)]).T.copy())
    spans = Spans(2, *np.array(rows).T.copy())
    assert ticks(spans.inside(knives)) == [tick for tick in ticks(spans) if tick in ticks(knives)]


def test_events_are_lost_with_the_last_tick_of_their_span():
    spans = Spans(2, *np.array([(0, 0, 5, 3), (1, 0, 6, 3)]).T.copy())
    assert spans.between(1, 5).events.tolist() == [3, 0]


@pytest.mark.parametrize("count", [10, 40, 100, 500])
def test_any_number_of_records_of_one_person_are_put_in_order(count):
    tick = np.random.default_rng(1).permutation(count)
    assert tick[sort_by_person(np.zeros(count, np.int64), 1, tick).order].tolist() == list(range(count))
