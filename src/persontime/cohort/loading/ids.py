"""Finds persons by their ids."""

from itertools import count

import numpy as np
import polars as pl

from persontime.engine.arrays import Ints
from persontime.engine.ordering import KeyIndex


class IdIndex:
    """Finds persons by id, whole numbers or text."""

    def __init__(self, ids: pl.Series) -> None:
        self._ids = ids if ids.dtype.is_integer() else ids.cast(pl.String).rechunk()
        self._rows_with_id = ids.is_not_null().arg_true().to_numpy().astype(np.int64) if ids.has_nulls() else None
        known = self._ids.drop_nulls() if ids.has_nulls() else self._ids
        # Text is filed by its hash. In the rare case that two ids share one, another seed parts them.
        for self._seed in count():
            keys = self._keys(known)
            self._index = KeyIndex(keys)
            found = None if self._index.rising else self._index.find(keys)
            twice = np.flatnonzero(found != np.arange(len(keys))) if found is not None else keys[:0]
            first = twice if found is None else found[twice]
            if (known.gather(twice) == known.gather(first)).all():
                break
        self.repeated: Ints = self._among_all(np.union1d(twice, first))

    def find(self, ids: pl.Series) -> Ints:
        """Each id's index among the persons, or -1."""
        found = self._among_all(self._index.find(self._keys(ids)))
        if ids.has_nulls():
            found[ids.is_null().to_numpy()] = -1
        if not self._ids.dtype.is_integer() and len(self._ids):
            same = self._ids.gather(np.maximum(found, 0)) == ids.cast(pl.String)
            found[~same.fill_null(False).to_numpy()] = -1
        return found

    def _keys(self, ids: pl.Series) -> Ints:
        if self._ids.dtype.is_integer():
            return np.ascontiguousarray((ids.fill_null(0) if ids.has_nulls() else ids).to_numpy(), np.int64)
        return ids.cast(pl.String).hash(self._seed).to_numpy().view(np.int64)

    def _among_all(self, rows: Ints) -> Ints:
        return rows if self._rows_with_id is None else np.append(self._rows_with_id, -1)[rows]
