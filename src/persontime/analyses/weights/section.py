"""What every kind of weight shares."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from persontime.analyses.analysis import refuse_reserved
from persontime.analyses.contributions import PartsJob
from persontime.cohort.cohort import Cohort
from persontime.cohort.weights import Weight
from persontime.notes import Note
from persontime.study.design import Design
from persontime.study.mistakes import KeyPath
from persontime.study.section import Section
from persontime.tables.table import ResultTable


@dataclass(frozen=True)
class FittedWeight:
    """A weight, its method in a sentence or two, and its diagnostics by the suffix of their names.

    `parts` give what each person adds to the counts behind the diagnostics.
    """

    weight: Weight
    method: str
    tables: dict[str, ResultTable] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    parts: Sequence[PartsJob] = ()
    # The split whose levels it makes alike, and the level whose persons it makes resemble the others, if it is one.
    exposure: str | None = None
    unexposed: str | None = None

    def rests_on_fewer_than(self, persons: int) -> bool:
        """Whether fewer persons than this may have most of the weight of a group."""
        return bool((self.tables["weights"].frame["share_of_largest"] * (persons - 1) > 0.5).any())


class WeightSection(Section):
    """`key_path`, in its methods, is the section as messages name it: `[weights.NAME]`."""

    if TYPE_CHECKING:
        kind: str

    def own_splits(self) -> Mapping[str, Sequence[str]]:
        """For each key that names splits, those names."""
        raise NotImplementedError

    def wanted_splits(self, key_path: str) -> dict[str, str]:
        """Every split that it uses, with the key path that names it."""
        return refuse_reserved({n: f"{key_path} {key}" for key, names in self.own_splits().items() for n in names})

    def check(self, design: Design, key: KeyPath) -> None:
        """Refuses a reference to a section that the study does not have."""

    def notes_on_use(self, used: Collection[str], design: Design, key_path: str) -> Iterator[Note]:
        """What deserves a look in the analysis at `key_path`, which has this weight and uses these splits."""
        yield from ()

    def fit(self, cohort: Cohort, key_path: str) -> FittedWeight:
        """Sweeps the cohort as often as it needs to."""
        raise NotImplementedError
