"""Tracks: what gives every moment of every person a level, as a code from 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from persontime.engine.arrays import NEVER, Ints
from persontime.engine.clocks import Clock
from persontime.engine.spans import Pieces, Spans


@dataclass(frozen=True, eq=False)
class Fixed:
    """A value for each person."""

    values: Ints


@dataclass(frozen=True, eq=False)
class Steps:
    """A value in each of some disjoint spans, and another outside them."""

    spans: Spans
    values: Ints
    otherwise: int = 0

    @cached_property
    def padded(self) -> Ints:
        """The values, with the one for outside at index -1."""
        return np.append(self.values, self.otherwise)

    @classmethod
    def layered(cls, *layers: Spans) -> Self:
        """The value k + 1 in layer k. No two layers overlap."""
        if len(layers) == 1:
            return cls(layers[0], np.ones(len(layers[0]), np.int64))
        person, start, stop = (np.concatenate([getattr(s, key) for s in layers]) for key in ("person", "start", "stop"))
        codes = np.repeat(np.arange(1, len(layers) + 1), [len(layer) for layer in layers])
        spans = Spans.sorted(layers[0].size, person, start, stop)
        values = np.empty_like(codes)
        values[spans.locate(person, start)] = codes
        return cls(spans, values)


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands of a clock, whose origin is itself a value. An origin of `NEVER` has not started."""

    clock: Clock
    origin: Fixed | Steps


Track = Fixed | Steps | Bands


@dataclass(frozen=True, eq=False)
class Labeled:
    """Spans, and for each track a value on each span."""

    spans: Spans
    values: tuple[Ints, ...] = ()

    def following(self, track: Fixed | Steps) -> "Labeled":
        """Cut where the track's value changes, with that value added."""
        if isinstance(track, Fixed):
            return Labeled(self.spans, (*self.values, self.spans.spread(track.values)))
        pieces = self.spans.cut(track.spans)
        return Labeled(pieces.spans, (*self._carried(pieces), track.padded.take(pieces.label)))

    def banded(self, position: int, clock: Clock) -> "Labeled":
        """Cut into the bands of a clock, whose origins at this index become its bands."""
        pieces = clock.cut(self.spans, self.values[position])
        values = self._carried(pieces)
        return Labeled(pieces.spans, (*values[:position], pieces.label, *values[position + 1 :]))

    def _carried(self, pieces: Pieces) -> tuple[Ints, ...]:
        return tuple(values.take(pieces.parent) for values in self.values)


def label(spans: Spans, tracks: Sequence[Track], *, unbanded: Sequence[int] = ()) -> Labeled:
    """Cuts spans until each has one code on every track. The clocks at `unbanded` give their origins instead."""
    labeled = Labeled(spans)
    for track in tracks:
        labeled = labeled.following(track.origin if isinstance(track, Bands) else track)
    for position, track in enumerate(tracks):
        if isinstance(track, Bands) and position not in unbanded:
            labeled = labeled.banded(position, track.clock)
    return labeled


def codes_at(track: Track, ticks: Ints) -> Ints:
    """Each person's code at a tick of their own; 0 where that is `NEVER`."""
    labeled = label(Spans.one_each(len(ticks), ticks, np.minimum(ticks + 1, NEVER)), [track])
    codes = np.zeros(len(ticks), np.int64)
    codes[labeled.spans.person] = labeled.values[0]
    return codes
