"""Conditions. The reference reads no SQL: it knows those on rows by heart, and is handed those on splits as trees."""

import operator
from dataclasses import dataclass

ON_ROWS = {
    None: lambda row: True,
    "code = 'a'": lambda row: row["code"] == "a",
    "sampled = 1": lambda row: row["sampled"] == 1,
    "sex = 'f'": lambda row: row["sex"] == "f",
    "sex <> 'm' OR sex IS NULL": lambda row: row["sex"] != "m",
    "seen = 1": lambda row: row["seen"] == 1,
    "times >= 2 AND sex = 'f'": lambda row: row["times"] >= 2 and row["sex"] == "f",
    "NOT level < 2": lambda row: row["level"] is not None and row["level"] >= 2,
    "2 * seen + times + CASE WHEN sex = 'm' THEN 10 ELSE 0 END": lambda row: (
        2 * row["seen"] + row["times"] + 10 * (row["sex"] == "m")
    ),
}

SIGNS = {"=": operator.eq, "<>": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

# With these values, SQL's AND is the least, its OR the greatest, and its NOT one minus.
FALSE, UNKNOWN, TRUE = 0, 0.5, 1
CONNECTIVES = {"AND": min, "OR": max, "NOT": lambda truths: TRUE - truths[0]}


@dataclass(frozen=True)
class Comparison:
    split: str
    sign: str
    constant: object

    def comparisons(self):
        return [self]

    def truth(self, splits, moment):
        value, constant = splits[self.split].compared(moment, self.constant)
        return UNKNOWN if value is None else TRUE if SIGNS[self.sign](value, constant) else FALSE


@dataclass(frozen=True)
class Condition:
    """The text that the product reads, and its meaning."""

    sql: str
    connective: str
    parts: list

    def __repr__(self):
        return repr(self.sql)

    def comparisons(self):
        return [comparison for part in self.parts for comparison in part.comparisons()]

    def truth(self, splits, moment):
        return CONNECTIVES[self.connective]([part.truth(splits, moment) for part in self.parts])
