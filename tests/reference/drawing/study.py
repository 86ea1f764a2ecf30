"""Draws the sections of a study."""

from datetime import date, datetime
from pprint import pformat

from reference.drawing.conditions import condition
from reference.drawing.records import Records
from reference.drawing.risks import risk
from reference.tables import Reference

BIRTHDAYS = [(2000, 2, 29), (2000, 1, 1), (1999, 12, 31), (2000, 1, 31), (2000, 3, 1)]
AFTER_ALL = 260


def sections_with_data(section):
    for inner in section.values():
        if isinstance(inner, dict):
            yield from [inner] if "data" in inner else sections_with_data(inner)


class Drawing(Records):
    """One study."""

    def __init__(self, random, most_persons=8):
        super().__init__(random, most_persons)
        self.study = {"time": self.time(), "population": {}}
        self.add_recorded_time()
        self.add_outcomes()
        self.add_rules()
        self.add_exposures()
        self.add_scales()
        self.add_analyses()
        for section in sections_with_data(self.study):
            if section is not self.study["persons"] and (self.numbering == "row numbers" or self.chance(6)):
                self.move_to_persons_table(section)

    def __repr__(self):
        return pformat(self.study, sort_dicts=False, width=120)

    def reference(self, study=None):
        """The study, or a changed copy of it, worked out in steps that are short enough."""
        study = study or self.study
        if "year_length" in study["time"] and "age" in study["population"]:
            return Reference(study, self.date(AFTER_ALL), steps_a_day=4)
        return Reference(study, self.date(AFTER_ALL), steps_a_day=2 if self.timestamps and not self.inclusive else 1)

    def time(self):
        time = {"unit": self.unit} if self.unit else {}
        if self.inclusive == bool(self.unit) or self.timestamps or self.chance(2):
            time["counting"] = "inclusive" if self.inclusive else "elapsed"
        if not self.unit and not self.inclusive:
            time |= self.some(3, year_length=self.pick([365.25, 365.25, 365]))
        return time | self.some(2, start=self.moment(self.offset(0, 42)), end=self.moment(self.offset(69)))

    def birth(self):
        if self.chance(8):
            return None
        if self.unit:
            return self.origin - self.pick([0, 1, 12, 200])
        if self.chance(6):
            return self.moment(0)
        birthday = self.pick(BIRTHDAYS)
        return datetime(*birthday, hour=self.pick([0, 12])) if self.timestamps else date(*birthday)

    def add_recorded_time(self):
        time, observed = self.study["time"], self.chance(2)
        persons = {"data": self.people, "birth": "born"} | self.some(3, where="sampled = 1")
        if self.numbering != "row numbers":
            persons["id"] = "id"
        if not ((observed or "start" in time) and self.chance(2)):
            persons["entry"] = self.pick(["entered", ["entered", "consented"]])
        if not ((observed or "end" in time) and self.chance(2)):
            persons["exit"] = self.pick(["left", ["left", "moved"]])
        for row in self.people:
            low = 0 if not self.chance(4) else self.offset(0, 72)
            entered, consented = low, self.offset(low, low + 12)
            left, moved = (self.offset(consented if self.chance(5) else max(consented, 100), 120) for _ in "12")
            row |= {"born": self.birth(), "entered": self.moment(entered), "consented": self.maybe(consented, 2)}
            row |= {"left": self.maybe(left) if "end" in time else self.moment(left), "moved": self.maybe(moved, 2)}
            if "entry" not in persons and self.chance(5):
                row["born"] = self.moment(min(self.offset(0, consented), consented))
        self.study["persons"] = persons
        if self.timestamps and not self.inclusive and "entry" in persons and self.always_read["entered"].hour:
            del time["counting"]
        if "entry" in persons and "exit" in persons and self.chance(5):
            self.study["on_invalid"] = "exclude"
            self.pick(self.people)["left"] = self.moment(-1)
        if observed:
            self.study["observation"] = self.long_periods(closed="end" not in time and "exit" not in persons)

    def add_outcomes(self):
        self.study["outcomes"] = {}
        for name in ["flu", "stroke"][: self.pick([1, 2])]:
            outcome = self.events(most=self.pick([2, 6])) | self.some(2, repeat=True, clean_window=self.duration)
            outcome |= self.some(4, restart=False, same_day="each") | self.some(5, fatal=True)
            illness = self.pick(["none", "end", "length"])
            if illness == "end" and isinstance(outcome["at"], str):
                outcome["end"] = "well"
            elif illness == "length":
                outcome["length"] = self.length()
            self.study["outcomes"][name] = outcome

    def add_rules(self):
        ages = {"years": [[1], [12, 70], [0, 41]], "months": [[1], [2, 5], [0, 17]], "days": [[0]]}
        self.study["population"] = self.some(
            5,
            prior_observation=self.duration,
            landmark=self.duration,
            where=self.pick(["sex = 'f'", "sex <> 'm' OR sex IS NULL"]),
            age=self.pick(ages.get(self.unit, [[20], [0, 19], [20, 20], [21, 64], [0, 20]])),
        )

        def ending():
            return self.events(most=1, low=self.pick([69, 0]))

        kinds = {"require": self.long_periods, "pause": self.periods, "censor": ending, "competing": ending}
        for kind, draw in kinds.items():
            for name in ["a", "b"][: self.pick([0, 0, 0, 0, 1, 1, 2])]:
                some = self.some(3, outcomes=[self.pick(list(self.study["outcomes"]))])
                self.study.setdefault(kind, {})[name] = draw() | some

    def add_exposures(self):
        exposures = self.some(2, drug=lambda: self.periods() | self.some(2, former=True))
        exposures |= self.some(3, reading=self.values, total=lambda: self.cumulative(self.periods(), self.chance(2)))
        for exposure in exposures.values():
            exposure |= self.some(6, at_entry=True)
        if self.chance(4):
            arms = {"drug": "new"} | ({} if self.chance(4) else {"comparator": "old"})
            for arm in arms.values():
                exposures[arm] = {k: v for k, v in self.periods().items() if k not in ("first", "skip", "lag")}
            self.study["population"]["new_users"] = arms | {"washout": self.duration()}
            for follow in ("intention_to_treat", "on_treatment", "as_treated"):
                exposures[follow] = {"kind": "treatment", "follow": follow}
        self.study["exposures"] = exposures

    def values(self):
        section = self.events(most=4) | {"kind": "values", "value": "value", "ties": self.pick(["min", "max", "mean"])}
        return section | self.some(2, breaks=self.pick([[0, 2], [1.5, 4]]), valid_for=self.duration)

    def cumulative(self, periods, with_doses):
        section = periods | {"kind": "cumulative", "unit": self.unit or "days"}
        section["breaks"] = self.pick([[0, 1, 10], [2, 30, 31], [0, 28, 60]])
        if with_doses:
            # The manual does not say what dose is taken in a grace period or a bridged gap.
            section = {key: value for key, value in section.items() if key not in ("grace", "bridge")}
            section["rate"] = "dose"
        return section

    def bands(self):
        unit = self.unit or self.pick(["days", "weeks", "months", "years"])
        breaks = [[0, 1, 2], [1, 3, 30], [0, 20, 21], [0.25, 20.25] if unit == "years" and not self.unit else [241]]
        return {"unit": unit} | ({"every": self.pick([1, 2, 10])} if self.chance(2) else {"breaks": self.pick(breaks)})

    def calendar(self):
        if self.chance(2):
            breaks = sorted({self.date(self.offset()) for _ in range(3)})
            years = not self.unit and self.chance(3)
            return {"breaks": [2020, 2021] if years else breaks, "unit": self.unit or "years"}
        widths = [(1, "years"), (5, "years"), (1, "months"), (3, "months"), (1, "weeks")]
        every, unit = (self.pick([5, 12]), self.unit) if self.unit else self.pick(widths)
        return {"every": every, "unit": unit}

    def since(self):
        origin = self.pick(["entry", "at", *(["started", "stopped"] if "drug" in self.study["exposures"] else [])])
        if origin == "entry":
            return self.bands()
        return self.bands() | (self.events() if origin == "at" else {origin: "drug"}) | self.some(3, first=True)

    def add_scales(self):
        scales = self.some(3, age=self.bands, calendar=self.calendar) | self.some(2, since=self.since)
        self.study["scales"] = {kind: {"kind": kind, **scale} for kind, scale in scales.items()}

    def add_analyses(self):
        splits = ["sex", *self.study["scales"], *self.study["exposures"]]
        analyses = {"all_splits": splits, "few_splits": [split for split in splits if self.chance(3)]}
        self.study["analyses"] = {
            name: {"kind": "rates", "by": by, "unit": self.unit or "days"}
            | self.some(2, where=lambda: condition(self, splits))
            for name, by in analyses.items()
        }
        self.study["analyses"]["risk"] = risk(self)


class DrawingWithGaps(Drawing):
    """A study of risks, in which competing events often come while a person is not at risk."""

    def __init__(self, random):
        super().__init__(random, most_persons=14)

    def add_rules(self):
        def stay(optional):
            start = self.offset(9)
            end = self.offset(start, start + 31)
            return {"from": self.moment(start), "to": self.moment(end), "at": self.maybe(self.offset(start, end), 2)}

        if self.chance(2):
            super().add_rules()
        stays = self.source(stay, most=2)
        self.study["pause"] = {"hospital": stays | {"start": "from", "end": "to"} | self.some(3, skip=self.duration)}
        self.study["competing"] = {"death": stays | {"at": "at"}}

    def add_analyses(self):
        self.study["analyses"] = {f"risk_{n}": risk(self) for n in range(3)}


class DrawingWithDoses(Drawing):
    """A study of doses from a stockpile, which is often capped."""

    def add_rules(self):
        """None, so that all the recorded time shows the dose."""

    def add_exposures(self):
        fills = self.periods(ending="supply") | self.some(2, stockpile=self.duration)
        self.study["exposures"] = {"total": self.cumulative(fills, with_doses=True)}


class DrawingWithRepeats(Drawing):
    """A study of a drug and of events that are many, so that persons differ within each level."""

    def __init__(self, random):
        super().__init__(random, most_persons=14)

    def add_outcomes(self):
        keys = self.some(3, same_day="each", restart=False, clean_window=self.duration)
        self.study["outcomes"] = {"flu": self.events(most=8) | {"repeat": True} | keys}

    def add_rules(self):
        """None, so that few events are lost."""

    def add_exposures(self):
        self.study["exposures"] = {"drug": self.periods() | self.some(2, former=True)}


class DrawingWithConditions(Drawing):
    """A study with every kind of banded split, and many analyses that have a `where`."""

    def add_rules(self):
        """None, so that the conditions have time to choose from."""

    def add_exposures(self):
        exposures = {"reading": self.values(), "total": self.cumulative(self.periods(), self.chance(2))}
        self.study["exposures"] = {name: keys | self.some(6, at_entry=True) for name, keys in exposures.items()}

    def add_scales(self):
        scales = {"age": self.bands(), "calendar": self.calendar(), "since": self.since()}
        self.study["scales"] = {kind: {"kind": kind, **scale} for kind, scale in scales.items()}

    def add_analyses(self):
        splits = ["sex", *self.study["scales"], *self.study["exposures"]]
        rates = {"kind": "rates", "unit": self.unit or "days"}
        self.study["analyses"] = {
            split: rates | {"by": self.pick([[], [split]]), "where": condition(self, [split])} for split in splits[1:]
        }
