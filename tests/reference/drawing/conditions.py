"""Draws an analysis's `where`, with constants on the bounds of bands and between them."""

from datetime import date

from reference.conditions import SIGNS, Comparison, Condition

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
AGES = {"years": [0, 1, 19, 20, 21, 20.25], "months": [1, 2, 239, 240, 241, 240.5], "weeks": [1, 3, 1043, 1044.5]}


def literal(constant):
    return f"'{constant}'" if isinstance(constant, date | str) else str(constant)


def constant(drawn, section):
    """One that the readings of the split are likely to pass."""
    bounds = section.get("breaks", [])
    if section["kind"] == "calendar" and not drawn.unit:
        dates = [bound for bound in bounds if isinstance(bound, date)]
        return drawn.pick([drawn.date(drawn.offset()), *dates[:1]])
    if bounds and drawn.chance(4):
        return drawn.pick(bounds)
    if section["kind"] == "calendar":
        return drawn.date(drawn.offset()) + drawn.pick([0, 0, 0.5])
    if section["kind"] == "values":
        return drawn.pick([1, 2, 4, -3, 2.5])
    if section["kind"] == "age" and not drawn.unit:
        return drawn.pick(AGES.get(section["unit"], [10, 41, 7305, 7310.5]))
    if not drawn.unit and section["unit"] != "days":
        return drawn.pick([0.25] if section["unit"] == "years" else [1, 2, 0.5])
    return drawn.pick([10, 0, 1, 2, 5, 28, 30, 41, 12.5])


def comparison(drawn, splits):
    sections = drawn.study["scales"] | drawn.study["exposures"]
    measured = [name for name in ("age", "calendar", "since", "reading", "total") if name in splits]
    if not measured or drawn.chance(6):
        return Condition("sex = 'f'", "AND", [Comparison("sex", "=", "f")])
    name = drawn.pick(measured)
    one, other = (constant(drawn, sections[name]) for _ in range(2))
    sign, negation = drawn.pick([*SIGNS, "BETWEEN", "IN"]), drawn.pick(["", "", "NOT "])
    if name == "total" and not drawn.inclusive:
        # In the product, an amount equals each constant that it passes for one tick, not for an instant.
        sign = drawn.pick([">=", "<"])
    if sign in SIGNS:
        sql = drawn.pick([f"{name} {sign} {literal(one)}", f"{literal(one)} {MIRRORED.get(sign, sign)} {name}"])
        return Condition(sql, "AND", [Comparison(name, sign, one)])
    low, high = sorted([one, other])
    if sign == "BETWEEN":
        sql = f"{name} {negation}BETWEEN {literal(low)} AND {literal(high)}"
        meaning = Condition(sql, "AND", [Comparison(name, ">=", low), Comparison(name, "<=", high)])
    else:
        sql = f"{name} {negation}IN ({literal(low)}, {literal(high)})"
        meaning = Condition(sql, "OR", [Comparison(name, "=", low), Comparison(name, "=", high)])
    return Condition(sql, "NOT", [meaning]) if negation else meaning


def condition(drawn, splits):
    connective = drawn.pick([None, None, None, "AND", "OR", "NOT"])
    if connective is None:
        return comparison(drawn, splits)
    if connective == "NOT":
        part = condition(drawn, splits)
        return Condition(f"NOT ({part.sql})", "NOT", [part])
    parts = [comparison(drawn, splits), comparison(drawn, splits)]
    return Condition(f" {connective} ".join(part.sql for part in parts), connective, parts)
