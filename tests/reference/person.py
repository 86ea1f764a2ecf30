"""One person's recorded days, and the rules that remove some of them."""

from functools import cached_property

from reference.conditions import ON_ROWS
from reference.days import runs
from reference.definitions import covariate, union
from reference.periods import period_days


class Person:
    def __init__(self, study, row, calendar):
        self.study, self.row, self.calendar = study, row, calendar
        self.population = study.get("population", {})
        self.birth = max(calendar.moments(row, study["persons"].get("birth")), default=None)
        self.entries, self.exits = (calendar.moments(row, study["persons"].get(key)) for key in ("entry", "exit"))
        self.impossible = any(end < entry for end in self.exits for entry in self.entries)
        self.window = [calendar.number(study["time"].get(key)) for key in ("start", "end")]

    def rows(self, section):
        if "events" in section:
            return [{"moment": moment} for moment in union(self, section["events"])]
        rows = [row for row in section["data"] if row["id"] == self.row["id"]] if "data" in section else [self.row]
        return [row for row in rows if ON_ROWS[section.get("where")](row)]

    def days(self, section):
        return period_days(section, self.rows(section), self.calendar)

    def moments(self, section):
        return [moment for row in self.rows(section) for moment in self.calendar.moments(row, section["at"])]

    @cached_property
    def observed(self):
        return self.days(self.study["observation"]) if "observation" in self.study else self.recorded

    @cached_property
    def recorded(self):
        if "observation" in self.study:
            possible = self.observed
        else:
            possible = range(min(self.entries, default=self.window[0]), self.calendar.never)
        days = {
            day
            for day in possible
            if all(day >= entry for entry in self.entries)
            and all(day < self.calendar.after(end) for end in self.exits)
            and (self.birth is None or day >= self.birth)
        }
        if self.calendar.never - 1 in days:
            days -= {day for day in runs(days)[-1] if day >= self.calendar.after(self.window[1])}
        return days

    def _in_window(self, day):
        start, end = self.window
        return (start is None or day >= start) and (end is None or day < self.calendar.after(end))

    def of_age(self, day):
        if "age" not in self.population:
            return True
        youngest, *oldest = self.population["age"]
        years = None if self.birth is None else self.calendar.age(self.birth, day, "years") // 1
        return years is not None and years >= youngest and all(years <= age for age in oldest)

    def _before_the_first(self, section):
        ends = [self.calendar.after(moment) for moment in self.moments(section)]
        return {day for day in self.recorded if all(day < end for end in ends)}

    @cached_property
    def declared_rules(self):
        """In the ledger's order: each rule's name, the outcomes it applies to, and the days that pass it."""
        everyone, days = set(self.study["outcomes"]), self.recorded
        prior = self.calendar.steps(self.population.get("prior_observation"))
        rules = [
            ("study_window", everyone, set(filter(self._in_window, days))),
            ("prior_observation", everyone, {day for run in runs(self.observed) for day in run[prior:]}),
            ("where", everyone, days if ON_ROWS[self.population.get("where")](self.row) else set()),
            ("age", everyone, set(filter(self.of_age, days))),
        ]
        passing = {
            "require": self.days,
            "pause": lambda section: days - self.days(section),
            "censor": self._before_the_first,
            "competing": self._before_the_first,
        }
        for kind, passes in passing.items():
            for name, section in self.study.get(kind, {}).items():
                rules.append((f"{kind}.{name}", set(section.get("outcomes", everyone)), passes(section)))
        for name, section in self.study["outcomes"].items():
            if section.get("fatal"):
                rules.append((f"competing.{name}", everyone - {name}, self._before_the_first(section)))
        return rules

    def _passing_shared(self, rules):
        return self.recorded.intersection(*(days for _, some, days in rules if some == set(self.study["outcomes"])))

    @cached_property
    def new_use(self):
        """The day and the drug of the fill that makes the person a new user, or None."""
        design = self.population["new_users"]
        drugs = {design[key]: self.study["exposures"][design[key]] for key in ("drug", "comparator") if key in design}
        cover = {name: self.days(drug) for name, drug in drugs.items()}
        washout = self.calendar.steps(design["washout"])
        for day in sorted(self._passing_shared(self.declared_rules)):
            filled = [name for name in drugs if day in cover[name]]
            # Even with no washout, a refill in the middle of a course is not new use.
            drug_free = all(days.isdisjoint(range(day - max(washout, 1), day)) for days in cover.values())
            if len(filled) == 1 and drug_free and self.observed.issuperset(range(day - washout, day)):
                return day, filled[0]
        return None

    @cached_property
    def rules_of_entry(self):
        everyone, rules = set(self.study["outcomes"]), list(self.declared_rules)
        if "new_users" in self.population:
            rules.append(("new_user", everyone, self._from(self.new_use[0]) if self.new_use else set()))
        if "landmark" in self.population:
            entry = min(self._passing_shared(rules), default=self.calendar.never)
            rules.append(("landmark", everyone, self._from(entry + self.calendar.steps(self.population["landmark"]))))
        return rules

    @cached_property
    def rules(self):
        everyone, rules = set(self.study["outcomes"]), list(self.rules_of_entry)
        for name, section in self.study.get("exclude", {}).items():
            excluded = self.entry is not None and ON_ROWS[section["where"]](self.row | self.covariates)
            rules.append((f"exclude.{name}", everyone, set() if excluded else self.recorded))
        return rules

    @cached_property
    def covariates(self):
        values = {}
        for name, section in self.study.get("covariates", {}).items():
            values[name] = covariate(self, section, self.row | values)
        return values

    def _from(self, first):
        return {day for day in self.recorded if day >= first}

    @cached_property
    def entry(self):
        return min(self._passing_shared(self.rules_of_entry), default=None)
