"""Sums over risk sets, in whole numbers."""

from __future__ import annotations

from persontime.engine.arrays import INDEX_MASK, Floats, Ints, Out
from persontime.engine.jit import Kernel


@Kernel
def add_risks(
    risk: Floats, terms: Floats, scale: Floats, limb: float, enter: Ints, leave: Ints, event: Ints, sums: Out
) -> None:
    """Adds each row's risk times its terms to the slot where it enters, and takes them from the one where it leaves.

    A row that ends in an event adds them to that slot too; for others it is -1. `terms` is [term, row], and `sums` is
    [slot, term, 2]: the whole part of each scaled product, and its fraction in units of 1 / `limb`.
    """
    rows, width = len(risk), len(scale)
    for i in range(rows):
        if risk[i] == 0:
            continue
        for j in range(width):
            value = risk[i] * terms[(j * rows + i) & INDEX_MASK] * scale[j]
            whole = int(value)
            fraction = int((value - whole) * limb)
            at = (2 * (enter[i] * width + j)) & INDEX_MASK
            sums[at] += whole
            sums[at + 1] += fraction
            at = (2 * (leave[i] * width + j)) & INDEX_MASK
            sums[at] -= whole
            sums[at + 1] -= fraction
            if event[i] >= 0:
                at = (2 * (event[i] * width + j)) & INDEX_MASK
                sums[at] += whole
                sums[at + 1] += fraction
