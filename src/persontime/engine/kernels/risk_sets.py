"""Sums over risk sets, in whole numbers."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, Floats, Ints, Out
from persontime.engine.jit import Kernel, step


@step
def _add(sums: Out, slot: int, own: Out, sign: int) -> None:
    start = (slot * len(own)) & INDEX_MASK
    for k in range(len(own)):
        sums[start + k] += sign * own[k]


@Kernel
def add_risks(
    risk: Floats, terms: Floats, scale: Floats, limb: float, enter: Ints, leave: Ints, event: Ints, own: Out, sums: Out
) -> None:
    """Adds each row's risk times its terms to the slot where it enters, and takes them from the one where it leaves.

    A row that ends in an event adds them to that slot too; for others it is -1. `terms` is [term, row], and `sums` is
    [slot, term, 2]: the whole part of each scaled product, and its fraction in units of 1 / `limb`. `own` is room
    for one slot.
    """
    rows, width = len(risk), len(scale)
    for i in range(rows):
        if risk[i] == 0:
            continue
        for j in range(width):
            value = risk[i] * terms[(j * rows + i) & INDEX_MASK] * scale[j]
            whole = int(value)
            fraction = int((value - whole) * limb)
            own[2 * j], own[2 * j + 1] = whole, fraction
        _add(sums, enter[i], own, 1)
        _add(sums, leave[i], own, -1)
        if event[i] >= 0:
            _add(sums, event[i], own, 1)
