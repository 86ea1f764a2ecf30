"""The ledger and the cells of a study, added up day by day."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

from reference.conditions import ON_ROWS
from reference.course import course
from reference.days import Calendar
from reference.definitions import with_moment_columns
from reference.levels import split_of
from reference.person import Person
from reference.splits import pieces


@dataclass
class Cell:
    """The days and the events of each person in one row of a table."""

    days: Counter = field(default_factory=Counter)
    events: Counter = field(default_factory=Counter)

    def add(self, person, days=0, events=0):
        self.days[person] += days
        self.events[person] += events

    @property
    def sums(self):
        """Events, time and persons."""
        return self.events.total(), float(self.days.total()), len(+self.days)


class Reference:
    """A study, worked out. `never` is well after all its recorded time, and no rule changes within a step."""

    def __init__(self, study, never, steps_a_day=1):
        study = with_moment_columns(study)
        self.study, self.calendar = study, Calendar(study["time"], never, steps_a_day)
        self.step = Fraction(1, steps_a_day)
        rows = filter(ON_ROWS[study["persons"].get("where")], study["persons"]["data"])
        self.persons = {row["id"]: Person(study, row, self.calendar) for row in rows}
        self.courses = {(name, id): course(one, name) for name in study["outcomes"] for id, one in self.persons.items()}
        self.blocked = [
            each for key in self.courses if study["outcomes"][key[0]].get("keep_time") for each in self._keep_time(*key)
        ]

    def _keep_time(self, name, id):
        """Puts the days that an outcome blocks back at risk, and gives the events that it blocked on them."""
        fates, events, _ = self.courses[name, id]
        for day, rule in list(fates.items()):
            if rule in ("prevalent", "after_event"):
                fates[day] = "at_risk"
                yield name, rule, id, events.pop(day, 0)

    def persons_left(self, name, order, rule):
        """Those with a day in a row of the ledger below this one, or at risk."""
        below = {*order[order.index(rule) + 1 :], "at_risk"}
        return sum(not below.isdisjoint(self.courses[name, id][0].values()) for id in self.persons)

    def ledger(self):
        """The sums of each outcome and rule, where any is above zero."""
        rows = defaultdict(Cell)
        for name, outcome in self.study["outcomes"].items():
            for row in filter(ON_ROWS[outcome.get("where")], outcome.get("data", ())):
                if row["id"] not in self.persons:
                    for rule in ("recorded", "unknown_person"):
                        rows[name, rule].add(row["id"], events=len(self.calendar.moments(row, outcome["at"])))
        for (name, id), (fates, events, duplicates) in self.courses.items():
            rows[name, "recorded"].add(id, len(fates) * self.step, events.total() + duplicates)
            if self.persons[id].impossible:
                rows[name, "invalid"].add(id, events=events.total() + duplicates)
                continue
            rows[name, "duplicate"].add(id, events=duplicates)
            rows[name, "unobserved"].add(id, events=sum(count for day, count in events.items() if day not in fates))
            for day, rule in fates.items():
                rows[name, rule].add(id, self.step, events[day])
        for name, rule, id, count in self.blocked:
            for row in (rule, "recorded"):
                rows[name, row].add(id, events=count)
        sums = {key: cell.sums for key, cell in rows.items()}
        sums |= {key: (cell.events.total(), 0, len(cell.days)) for key, cell in rows.items() if key[1] == "invalid"}
        return {key: row for key, row in sums.items() if any(row)}

    def cells(self, by, where=None):
        """The cell of each outcome and combination of levels."""
        cells, named = defaultdict(Cell), {*by, *(each.split for each in (where.comparisons() if where else ()))}
        for (name, id), (fates, events, _) in self.courses.items():
            at_risk = [day for day, rule in fates.items() if rule == "at_risk"]
            splits = {split: split_of(self.persons[id], split) for split in named if at_risk}
            for day in at_risk:
                for start, end, moment, wanted in pieces(day, splits, where, self.calendar.inclusive):
                    if wanted:
                        cell = cells[name, *(splits[split].level(moment) for split in by)]
                        cell.add(id, (end - start) * self.step, events[day] if end == day + 1 else 0)
        return dict(cells)
