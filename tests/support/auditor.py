"""Tries to work out the counts that a folder of results hides. It shares no code with the product.

It is told what each person adds to each count, and so knows every sum that holds and every kind of person that there
is. Its unknowns are the numbers of persons of each kind. It also knows which hidden counts are not zero.
"""

import csv
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

SLACK = 1e-4


class Count(NamedTuple):
    name: str
    outcome: str | None
    column: str
    shown: int | None
    adds: np.ndarray


def read_counts(folder, truth):
    """`truth(table, row)` gives, for each column of counts, what each person adds to it."""
    counts = []
    for file in sorted(folder.glob("*.csv")):
        with file.open(encoding="utf-8", newline="") as stream:
            for line, row in enumerate(csv.DictReader(stream), start=2):
                for column, adds in truth(file.stem, row).items():
                    shown = int(row[column]) if row[column] else None
                    count = Count(
                        f"{file.name}:{line} {column}", row.get("outcome"), column, shown, np.array(adds, int)
                    )
                    assert shown in (None, count.adds.sum()), f"{count.name} should be {count.adds.sum()}"
                    counts.append(count)
    return counts


class Reader:
    """Bounds any sum of persons, given some counts."""

    def __init__(self, counts):
        kinds, self.first, self.true = np.unique(
            [count.adds for count in counts], axis=1, return_index=True, return_counts=True
        )
        shown = np.array([count.shown is not None for count in counts])
        not_zero = kinds[~shown & kinds.any(axis=1)]
        self.known = {"A_eq": kinds[shown], "b_eq": kinds[shown] @ self.true}
        self.known |= {"A_ub": -not_zero, "b_ub": -np.ones(len(not_zero))}
        self.solutions = [self.true]

    def reaches(self, adds, level):
        """Whether a sum could be as large as this."""
        target = adds[self.first]
        if max(target @ solution for solution in self.solutions) < level:
            found = linprog(-target, bounds=(0, 1e5), **self.known)
            assert found.success
            self.solutions.append(found.x)
        return max(target @ solution for solution in self.solutions) >= level

    def knows(self, adds):
        """Whether a sum has only one possible value."""
        return not (self.reaches(adds, adds.sum() + SLACK) or self.reaches(-adds, -adds.sum() + SLACK))


def audit(folder, truth, least=5):
    """What a reader of the folder learns that they should not."""
    counts = read_counts(folder, truth)
    reader, faults = Reader(counts), []
    for count in counts:
        if 0 < count.adds.sum() < least and not reader.reaches(count.adds, least - SLACK):
            faults.append(f"{count.name} is {count.adds.sum()}, and is seen to be small")
    for name, adds in differences(counts, least):
        if reader.knows(adds):
            faults.append(f"{name} is small, and is seen to be {adds.sum()}")
    # In truth no reader knows that a hidden count is zero, so sums with one are no fault of a count that is not small.
    unsure = {count.outcome for count in counts if count.shown is None and not count.adds.any()}
    for outcome in {count.outcome for count in counts}:
        own = [count for count in counts if count.outcome == outcome and is_of_persons(count)]
        hidden = [count for count in counts if count.outcome == outcome and count.shown is None and count.adds.any()]
        of_persons = Reader(own) if own else None
        for count in hidden:
            # The persons of a hidden row may be shown for another outcome.
            if of_persons.knows(count.adds) if is_of_persons(count) else not unsure and reader.knows(count.adds):
                faults.append(f"{count.name} is hidden, and is seen to be {count.adds.sum()}")
    return faults


def is_of_persons(count):
    return "persons" in count.column and count.column != "adherent_persons"


def differences(counts, least):
    """What is left of a count without one that lies within it, and then without as many others as fit."""
    distinct = {count.adds.tobytes(): count for count in counts if count.adds.any()}
    counts = sorted(distinct.values(), key=lambda count: -count.adds.sum())
    matrix, found = np.array([count.adds for count in counts]), {}
    for whole in counts:
        within = np.flatnonzero((matrix <= whole.adds).all(axis=1))
        for part in within:
            rest, name, fitting = whole.adds, whole.name, [part]
            while len(fitting):
                rest, name = rest - matrix[fitting[0]], f"{name} less {counts[fitting[0]].name}"
                if 0 < rest.sum() < least:
                    found.setdefault(rest.tobytes(), (name, rest))
                fitting = within[(matrix[within] <= rest).all(axis=1)]
    return found.values()
