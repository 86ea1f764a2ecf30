"""Time scales: the axis on which risk sets are formed, and on which exported rows start and stop."""

from dataclasses import dataclass
from typing import Self

from persontime.cohort.batch import Batch
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.scales import ScaleSplit
from persontime.engine.arrays import Ints, zeros
from persontime.engine.tracks import Fixed
from persontime.errors import StudyError, did_you_mean
from persontime.study.scales import SeasonScale, SinceScale

_KINDS = {"calendar": "calendar", "age": "age", "since_entry": "entry", "since": "entry", "entry": "entry"}


@dataclass(frozen=True)
class TimeScale:
    """Time since an origin that each person has once: tick 0, birth, entry, or that of a declared scale."""

    name: str
    origin: str | ScaleSplit

    @classmethod
    def named(cls, name: str, cohort: Cohort, key_path: str) -> Self:
        """The scale of a `[scales]` section, or else `calendar`, `age` or `since_entry`."""
        design = cohort.design
        if section := design.scales.get(name):
            if isinstance(section, SinceScale) and section.restarts:
                raise StudyError(
                    f'{key_path}: the clock of "{name}" can restart. Add first = true under [scales.{name}].'
                )
            refuse_season(name, cohort, key_path)
            split = cohort.splits[name]
            return cls(name, split if isinstance(split, ScaleSplit) else "calendar")
        if name not in _KINDS:
            choices = dict.fromkeys(["calendar", "age", "since_entry", *design.scales])
            raise StudyError(f'{key_path}: "{name}" is no time scale. {did_you_mean(name, choices)}')
        if name == "age" and design.persons and design.persons.birth is None:
            raise StudyError(f"{key_path}: age needs the birth dates. Add birth under [persons].")
        return cls(name, _KINDS[name])

    @property
    def in_words(self) -> str:
        """Such as "time since entry"."""
        if isinstance(self.origin, ScaleSplit):
            return f"the scale {self.name}"
        return {"calendar": "calendar time", "age": "age", "entry": "time since entry"}[self.origin]

    def origins(self, batch: Batch) -> Ints:
        """For each person, the tick at which the scale reads 0; `NEVER` where that is unknown."""
        if isinstance(self.origin, ScaleSplit):
            origin = self.origin.origin(batch.records, batch.rules)
            assert isinstance(origin, Fixed)
            return origin.values
        if self.origin == "calendar":
            return zeros(batch.size)
        return batch.records.people.birth if self.origin == "age" else batch.rules.entry


def refuse_season(name: str, cohort: Cohort, key_path: str) -> None:
    """A scale on which persons are followed must not come round again."""
    if isinstance(cohort.design.scales[name], SeasonScale):
        raise StudyError(f'{key_path}: "{name}" starts again each year, so it is no time scale. Use it as a split.')
