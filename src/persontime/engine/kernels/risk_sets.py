"""Sums over risk sets, in whole numbers."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, Floats, Ints, Out
from persontime.engine.jit import Kernel


@Kernel
def add_risks(
    risk: Floats,
    terms: Floats,
    scale: Floats,
    limb: float,
    enter: Ints,
    leave: Ints,
    failing: Ints,
    event: Ints,
    sums: Out,
) -> None:
    """Adds each row's risk times its terms to the slot where it enters, and takes them from the one where it leaves.

    Each `failing` row adds them to the slot of its `event` too. `terms` is [term, row], and `sums` is
    [term, slot, 2]: the whole part of each scaled product, and its fraction in units of 1 / `limb`.
    """
    rows, room = len(risk), len(sums) // len(scale)
    # The sums of one term at a time stay within the processor's cache.
    for j in range(len(scale)):
        own, factor = j * room, scale[j]
        for i in range(rows):
            value = risk[i] * terms[(j * rows + i) & INDEX_MASK] * factor if risk[i] else 0.0
            whole = int(value)
            fraction = int((value - whole) * limb)
            at = (own + 2 * enter[i]) & INDEX_MASK
            sums[at] += whole
            sums[at + 1] += fraction
            at = (own + 2 * leave[i]) & INDEX_MASK
            sums[at] -= whole
            sums[at + 1] -= fraction
        for k in range(len(failing)):
            i = failing[k]
            value = risk[i] * terms[(j * rows + i) & INDEX_MASK] * factor if risk[i] else 0.0
            at = (own + 2 * event[k]) & INDEX_MASK
            sums[at] += int(value)
            sums[at + 1] += int((value - int(value)) * limb)
