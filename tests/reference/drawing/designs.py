"""Draws studies with risk windows and seasons, and studies whose persons become members."""

from reference.drawing.definitions import EXCLUSIONS
from reference.drawing.study import AFTER_ALL, Drawing
from reference.members import MembersReference


class DrawingWithWindows(Drawing):
    def add_exposures(self):
        edges = [f"{n} {self.unit or 'days'}" for n in sorted(self.random.sample(range(-25, 45), 6))]
        windows = {name: edges[2 * n : 2 * n + 2] for n, name in enumerate("abc")}
        keys = {"kind": "windows", "windows": dict(self.random.sample(list(windows.items()), self.pick([1, 3, 3])))}
        self.study["exposures"] = {
            "shot": self.events(most=6) | keys | self.some(3, doses=2) | self.some(8, at_entry=True)
        }

    def add_scales(self):
        breaks = self.some(2, breaks=self.pick([[2, 12], [1, 3, 7], [3]]))
        self.study["scales"] = {} if self.unit else {"season": {"kind": "season"} | breaks}

    def add_analyses(self):
        self.study["analyses"] = {
            "a": {"kind": "rates", "by": ["shot", *self.study["scales"]], "unit": self.unit or "days"}
        }


class DrawingWithMembers(Drawing):
    def __init__(self, random):
        super().__init__(random, most_persons=14)

    def reference(self, study=None):
        plain = super().reference(study)
        return MembersReference(study or self.study, self.date(AFTER_ALL), plain.step.denominator)

    def add_rules(self):
        if self.chance(3):
            super().add_rules()
        self.study["covariates"] = {
            "seen": self.events(most=2) | self.some(2, within=self.duration),
            "times": self.events(most=4) | {"measure": "count"},
        }
        self.study["exclude"] = {f"x{n}": {"where": sql} for n, sql in enumerate(EXCLUSIONS[:2]) if self.chance(4)}

    def add_exposures(self):
        self.study["exposures"] = {"drug": self.periods() if self.chance(3) else self.first_use()}
        if self.chance(3):
            self.study["events"] = {"stay": self.events(most=5)}
            self.study["population"]["each_event"] = {"events": "stay"} | self.some(2, length=self.length)
            return
        self.study["population"]["matched"] = {
            "exposure": "drug",
            "comparators": "all",
            "scale": self.pick(["calendar", "calendar", "age", "since_entry"]),
            "match": self.pick([[], [], ["sex"], ["seen"]]),
            "crossover": self.pick(["censor", "censor_set", "ignore"]),
        }

    def first_use(self):
        """Late enough for most persons to have entered."""
        for row in self.people:
            row["began"] = self.maybe(self.offset(12, 100), 3)
        self.always_read["began"] = self.moment(self.offset(12, 100))
        return {"start": "began"}

    def add_scales(self):
        self.study["scales"] = {"since": {"kind": "since"} | self.bands()}

    def add_analyses(self):
        own = "matched" if "matched" in self.study["population"] else "episode"
        by = {"a": [own, "drug", "since"], "b": [own, "seen", "times"]}
        self.study["analyses"] = {name: {"kind": "rates", "by": by[name], "unit": self.unit or "days"} for name in by}
