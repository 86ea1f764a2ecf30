"""Draws times, persons and their records."""

import math
from datetime import datetime, timedelta

from reference.days import listed

# Each season has a new year, the end of February (one leap, one not), month ends and an ISO week that straddles years.
SEASONS = [datetime(2019, 12, 20), datetime(2020, 12, 20)]
AWKWARD = [0, 9, 10, 11, 12, 13, 41, 42, 43, 69, 70, 71, 72, 73, 101, 102, 103]
SEASON_LENGTH = 110

# Ids that are dense or evenly stepped can be found by arithmetic, and the others cannot.
NUMBERINGS = {
    "from one": lambda n: n + 1,
    "from zero": lambda n: n,
    "stepped": lambda n: 100 + 5 * n,
    "irregular": lambda n: n * abs(n) + 3,
    "text": lambda n: f"p{n + 8}",
    "row numbers": lambda n: n + 1,
}
COLUMN_KEYS = ("at", "start", "end", "supply", "stockpile_by", "value", "rate")


def without_time_of_day(row):
    return {column: value.date() if isinstance(value, datetime) else value for column, value in row.items()}


class Records:
    """The kind of time and the persons of one study, drawn with a `random.Random`, and sources that suit them."""

    def __init__(self, random, most_persons):
        self.random, self.pick = random, random.choice
        self.unit = self.pick([None, None, None, None, "months", "years", "days"])
        self.timestamps = not self.unit and self.chance(3)
        self.inclusive = self.chance(4) if self.timestamps else self.pick([True, False])
        self.origin = self.pick([0, -50, 1950] if self.unit else SEASONS)
        self.numbering = self.pick(list(NUMBERINGS))
        self.add_people(random.randint(1, most_persons))

    def chance(self, one_in):
        return self.random.randint(1, one_in) == one_in

    def some(self, one_in, **keys):
        """Each of the keys, by chance. A function stands for the value that it draws."""
        return {key: value() if callable(value) else value for key, value in keys.items() if self.chance(one_in)}

    def add_people(self, count):
        id_of, places = NUMBERINGS[self.numbering], range(count)
        self.strangers = [id_of(n) for n in (-1, count, count + 50) if self.chance(5)]
        self.people = [{"id": id_of(n), "sex": self.pick(["f", "m", "f", None])} for n in places]
        # One person passes `[persons] where` and has a full row in every source, so that some id always matches.
        self.always_read = self.pick(self.people)
        sure, scattered = self.people.index(self.always_read), [n for n in places if self.chance(2)]
        sampled = self.pick([places[: sure + 1], places[sure:], places[sure % 2 :: 2], [sure, *scattered]])
        for n, person in enumerate(self.people):
            person["sampled"] = 1 if n in sampled else self.pick([0, 0, None])
        if self.numbering != "row numbers" and self.chance(3):
            self.random.shuffle(self.people)

    def date(self, offset):
        return self.origin + offset if self.unit else (self.origin + timedelta(offset)).date()

    def moment(self, offset):
        return self.origin + timedelta(offset) if self.timestamps else self.date(offset)

    def offset(self, low=0, high=SEASON_LENGTH):
        """Days from the origin. A timestamp is at midnight or at noon."""
        awkward = [offset for offset in AWKWARD if low <= offset <= high]
        day = self.pick(awkward) if awkward and not self.chance(3) else self.random.randint(int(low), math.ceil(high))
        return max(low, day + 0.5 if self.timestamps and self.chance(2) else day)

    def maybe(self, offset, empty_one_in=6):
        return None if self.chance(empty_one_in) else self.moment(offset)

    def duration(self):
        if self.timestamps and self.chance(4):
            return self.pick(["12 hours", "1.5 days"])
        if self.unit != "years" and self.unit != "months" and self.chance(6):
            return self.pick(["1 weeks", "1 months", "0.1 years", "1.5 days"] if self.inclusive else ["1 weeks"])
        return f"{self.pick([1, 0, 2, 3, 10, 28, 30])} {self.unit or 'days'}"

    def length(self):
        if self.unit or not self.chance(2):
            return self.duration()
        return self.pick(["1 calendar months", "2 calendar months", "1 calendar years"])

    def source(self, draw, most=3):
        """Rows of the persons and of strangers: one each or any number, by id, by id and time, or shuffled."""
        rows, one_each = [], self.chance(6)
        for id in sorted([*(person["id"] for person in self.people), *self.strangers]):
            if id == self.always_read["id"]:
                rows.append({"id": id, "code": "a", **draw(optional=False)})
            for _ in range(id != self.always_read["id"] if one_each else self.random.randint(0, most)):
                rows.append({"id": id, "code": "b" if self.chance(4) else "a", **draw(optional=True)})
        order = self.pick(["id", "time", "shuffled"])
        if order == "time":
            rows.sort(key=lambda row: (row["id"], row.get("at") or row.get("from") or self.moment(0)))
        elif order == "shuffled":
            self.random.shuffle(rows)
        if self.timestamps and self.chance(4):
            rows = [without_time_of_day(row) for row in rows]
        return {"data": rows, **self.some(4, where="code = 'a'")}

    def move_to_persons_table(self, section):
        """Makes each person's fullest row of a source into columns of the persons table."""
        rows, prefix = section.pop("data"), f"c{len(self.always_read)}_"
        columns = [column for column in rows[0] if column not in ("id", "code")]
        for person in self.people:
            own = [row for row in rows if row["id"] == person["id"]]
            fullest = min(own, key=lambda row: [row[column] is None for column in columns], default={})
            person |= {prefix + column: fullest.get(column) for column in columns}
        section.pop("where", None)
        for key in section.keys() & COLUMN_KEYS:
            named = [prefix + column for column in listed(section[key])]
            section[key] = named if len(named) > 1 else named[0]

    def long_periods(self, closed=False):
        def row(optional):
            start = self.offset(0, 13) if not self.chance(3) else self.offset()
            end = self.offset(max(start, 69)) if not self.chance(3) else self.offset(start)
            return {"from": self.moment(start), "to": self.moment(end) if closed else self.maybe(end)}

        return self.source(row) | {"start": "from", "end": "to"} | self.reshaping(one_in=8)

    def reshaping(self, one_in):
        return self.some(one_in, first=True, **dict.fromkeys(["grace", "bridge", "skip", "lag"], self.duration))

    def periods(self, ending=None):
        ending = ending or self.pick(["end", "supply", "supply", "supply", "length", "end", "open"])
        default = self.some(3, default_supply=f"2 {self.unit or 'days'}") if ending == "supply" else {}

        def row(optional):
            start = self.offset()
            return {
                "from": self.maybe(start, 10) if optional else self.moment(start),
                "to": self.maybe(self.offset(start, start + 31), 10),
                "supply": self.pick([1, 2, 10, 28, 30, *([0, None] if default and optional else [])]),
                "product": self.pick(["x", "y"]),
                "dose": self.pick([1, 2, 5, 0.5]),
            }

        section = self.source(row, most=4) | {"start": "from"} | default | self.reshaping(one_in=4)
        if ending == "supply":
            stockpile = self.pick([{}, {"stockpile": False}, {"stockpile": self.duration()}, {"stockpile": True}])
            return section | {"supply": "supply"} | stockpile | self.some(4, stockpile_by="product")
        return section | {"end": {"end": "to"}, "length": {"length": self.length()}, "open": {}}[ending]

    def events(self, most=3, low=0):
        def row(optional):
            at = self.offset(low)
            return {
                "at": self.maybe(at, 10) if optional else self.moment(at),
                "value": self.pick([1, 2, 4, -3, *([None] if optional else [])]),
                "again": self.maybe(self.offset(low), 2),
                "well": self.maybe(self.offset(at, at + 12), 3),
            }

        return self.source(row, most) | {"at": ["at", "again"] if self.chance(6) else "at"}
