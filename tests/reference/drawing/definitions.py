"""Draws a study with defined events, covariates and exclusions."""

from reference.days import Calendar
from reference.definitions import offset
from reference.drawing.study import Drawing

EXCLUSIONS = ["seen = 1", "times >= 2 AND sex = 'f'", "NOT level < 2"]


class DrawingWithDefinitions(Drawing):
    """Persons enter late, so that they have records to look back on."""

    def add_outcomes(self):
        events = self.study["events"] = {name: self.events(most=6) for name in "ab"}
        for name in "cde":
            source = self.events(most=6) if self.chance(4) else self.named()
            events[name] = source | self.condition() | self.some(4, first=True, dated="first")
            if events[name].get("window", [0, 0])[1] == "ever" and "unless" in events[name]:
                events[name]["dated"] = "first"
        repeating = {"repeat": True} | self.some(2, clean_window=self.duration, keep_time=True)
        self.study["outcomes"] = {name: {"events": name} | repeating for name in "cde"}
        self.study["outcomes"]["flu"] = self.named() | self.some(3, length=self.length)

    def named(self):
        names = list(self.study["events"])
        return {"events": self.random.sample(names, 2) if self.chance(3) else self.pick(names)}

    def condition(self):
        key = self.pick(["requires", "unless", "count", "count"])
        if key == "count":
            within = self.pick([f"{steps} {self.unit or 'days'}" for steps in (62, 70, 90)])
            count = {"count": self.pick([2, 2, 3])}
            return count | self.pick([{"apart": self.duration(), "within": within}, {"within": self.duration()}, {}])
        # Steps this short tell apart all the durations that are drawn.
        fine = Calendar({"unit": self.unit, "counting": "inclusive"}, 0, 1000)
        edges = sorted((self.pick(["", "-"]) + self.duration() for _ in "12"), key=lambda edge: offset(fine, edge, 0))
        return {key: self.named()["events"], "window": ["ever" if self.chance(4) else edge for edge in edges]}

    def add_rules(self):
        self.study["population"] = {"landmark": f"{self.pick([10, 41, 70])} {self.unit or 'days'}"}
        self.study |= self.some(5, censor=lambda: {"a": self.named()}, require=lambda: {"a": self.named()})
        self.study |= self.some(4, pause=lambda: {"a": self.named() | {"length": self.length()}})

        def look_back():
            return self.some(2, within=self.duration, entry_day=True)

        level = {"measure": self.pick(["last", "last", "mean", "min", "max"]), "value": "value"}
        self.study["covariates"] = {
            "seen": self.named() | look_back(),
            "times": self.events(most=8) | {"measure": "count"} | look_back(),
            "level": self.events(most=8) | level | look_back() | self.some(2, breaks=[0, 3]),
            "score": {"expression": "2 * seen + times + CASE WHEN sex = 'm' THEN 10 ELSE 0 END"},
            "years": {"measure": "age"},
        } | ({"year": {"measure": "year"}} if self.unit in (None, "years") else {})
        self.study["exclude"] = {f"x{n}": {"where": sql} for n, sql in enumerate(EXCLUSIONS) if self.chance(3)}

    def add_exposures(self):
        self.study["exposures"] = {"drug": self.named() | self.some(2, length=self.length, former=True)}

    def add_scales(self):
        self.study["scales"] = {"since": {"kind": "since"} | self.bands() | self.named()}

    def add_analyses(self):
        by = {"covariates": list(self.study["covariates"]), "events": ["drug", "since"]}
        self.study["analyses"] = {name: {"kind": "rates", "by": by[name], "unit": self.unit or "days"} for name in by}
