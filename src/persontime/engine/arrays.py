"""The arrays that kernels take. A kernel's annotations are also its compiled signature."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
# An array that the kernel writes to.
Out = NDArray[np.int64]

# Later than any time. Two of them still add up within 64 bits.
NEVER = 1 << 61
# `index & INDEX_MASK` changes nothing, but spares compiled code the check for a negative index.
INDEX_MASK = (1 << 48) - 1


def empty(size: int) -> Out:
    """Room for a kernel's output."""
    return np.empty(size, np.int64)


def zeros(size: int) -> Out:
    """Sums that start at nothing."""
    return np.zeros(size, np.int64)


def firsts(*keys: Ints) -> Mask:
    """Marks the first row of each run of equal keys."""
    mask = np.zeros(len(keys[0]), np.bool_)
    mask[:1] = True
    for key in keys:
        mask[1:] |= key[1:] != key[:-1]
    return mask


def later(ticks: Ints, by: int | Ints) -> Ints:
    """Ticks moved later. What never comes stays so."""
    if isinstance(by, int) and by >= NEVER:
        return np.full_like(ticks, NEVER)
    moved: Ints = ticks + by
    return np.minimum(moved, NEVER, out=moved)
