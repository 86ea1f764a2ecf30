"""Refills and accrued doses."""

import numpy as np

from persontime.engine.arrays import Floats, Ints, empty
from persontime.engine.kernels import supply as kernels
from persontime.engine.ordering import sort_by_person
from persontime.engine.spans import Spans
from persontime.engine.tracks import Steps


def use_begins(stock: Ints, filled: Ints, supply: Ints, cap: int) -> Ints:
    """When each fill comes into use, with at most `cap` carried over. Fills are sorted by stock and date."""
    start = empty(len(stock))
    kernels.stockpile(stock, filled, supply, cap, start)
    return start


def accrued_bands(exposed: Spans, rate: Ints, breaks: Floats) -> Steps:
    """Code k + 1 from when a person's sum of rate times ticks reaches `breaks[k]`. Spans may overlap."""
    person, tick = np.tile(exposed.person, 2), np.concatenate([exposed.start, exposed.stop])
    person, tick, order = sort_by_person(person, exposed.size, tick)
    changes = (person, tick, np.concatenate([rate, -rate])[order])
    room = len(person)
    while True:
        who, when, band = (empty(room) for _ in range(3))
        n = kernels.accrue(*changes, breaks, who, when, band)
        if n <= room:
            return Steps(Spans.steps(exposed.size, who[:n], when[:n]), band[:n] + 1)
        room = n
