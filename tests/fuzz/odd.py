"""Odd values, and ways to damage a text. None of them is an address, or a path outside the study's folder."""

from datetime import UTC, date, datetime, time
from math import inf, nan

NUMBERS = [
    *(0, 1, -1, 2, 3, 7, 40, 365, 1000, 2016, 9999, 10**5, 10**8, 2**31, 2**53 + 1, 2**63 - 1, 2**63, -(2**63)),
    *(0.0, -0.0, 0.5, 0.999, 1 - 2**-53, 1.5, 365.25, 1e-3, 1e-9, 1e-17, 1e-300, 5e-324, 1e15, 1e300, 1.7e308),
    *(10**400, -1e300, inf, -inf, nan),
]
MOMENTS = [
    *(date.min, date.max, date(1677, 1, 1), date(2015, 1, 1), date(2016, 2, 29), date(2300, 1, 1)),
    *(datetime.min, datetime.max, datetime(2016, 3, 27, 2, 30), datetime(2016, 1, 1, tzinfo=UTC)),
    *(datetime.max.replace(tzinfo=UTC), datetime.min.replace(tzinfo=UTC), time(12), "2016-06-01", "2016-02-30"),
]
DURATIONS = [
    f"{amount} {unit}"
    for amount in ("0", "0.000000000000001", "0.5", "1", "45", "9000", "999999999999999")
    for unit in ("seconds", "days", "months", "years")
]
NAMES = [
    *("", " ", "a b", "a/b", "a.b", "a\nb", "\0", "é", "ß", "年齢", "🙂", "x" * 300, "1", "-", "*", "^a.*$", "'"),
    *("$a^$", "$\\a$", "{0}", "%s", "<b>", "=1+1", "[a]", "NULL", "NA", "null", "case", "None", "SEX", "sex_label"),
    *("outcome", "events", "persons", "person_time", "rate", "level", "time", "at", "id", "row", "start", "stop", "p"),
    *("person", "ticks", "len", "count", "literal", "index", "value", "state", "from", "suppressed", "ledger", "rule"),
    *("_row", "_time", "_ticks", "_person", "_start", "_weight", "_copies", "§row", "recorded", "at_risk", "crude"),
    *(
        "weight",
        "expected",
        "variance",
        "cases",
        "text",
        "kind",
        "label",
        "group",
        "matchable",
        "entry",
        "birth",
        "key",
    ),
    *('"', "`", "mistake", "term", "set", "standard_weight"),
]
KNOWN = [
    *("age", "period", "since", "recency", "drug", "rival", "dose", "weight", "arm", "care", "stage", "flu", "visit"),
    *("id", "born", "entry", "exit", "onset", "died", "sex", "smoker", "bmi", "filled", "days", "product", "kilos"),
    *("seen", "band", "deaths", "people", "F", "a", "well", "dead", "exposed", "calendar", "since_entry", "study"),
]
TEXTS = [
    *("NULL", "TRUE", "FALSE", "0 / 0", "1 / 0", "1e308 * 10", "'x'", "id > 3", "id < 0", "sex = 'F'", "bmi / 0"),
    *("entry + 1e9", "entry - 1e18", "exit - entry", "age > 40", "DATE '0001-01-01'", "CAST(sex AS INT)", "id % 0"),
    *("%d/%m/%Y", "%", "%Q", "%Y", "%H", "%z", "%s", "%d%m%", "excel", "sas", "Europe/Oslo", "Factory", "tab"),
    *("utf-16", "utf-7", "idna", "punycode", "hex", "undefined", "unicode_escape", "utf-8-sig", "UTF8", "cp037", ";"),
    *("persons.csv", "fills.csv", "*.csv", "study.toml", ".", "**", "[", "~nobody-here/a.csv", "persons.csv/a"),
]
SCALARS = [NUMBERS, NUMBERS, MOMENTS, DURATIONS, NAMES, KNOWN, KNOWN, TEXTS, [True, False]]
_SIGNS = [*"\"'`\\[](){}=,.;:#|\t\n\r\0 -+*^%_eE019", '"""', "\r\n", *"\ufeff\u2028\u00a0٣²İ\x1a"]


def value(random, depth=0):
    """A value of any type that TOML has."""
    pool, shape = random.choice(SCALARS), random.random()
    if shape < 0.65 or depth > 1:
        return random.choice(pool)
    if shape < 0.85:
        places = sorted(random.choices(range(len(pool)), k=random.choice([0, 1, 1, 2, 2, 3])))
        return [pool[place] for place in places]
    if shape < 0.88:
        return [value(random, depth + 1) for _ in range(2)]
    return {random.choice(random.choice([KNOWN, KNOWN, NAMES])): value(random, depth + 1)}


def damaged(random, text):
    """A text with a few slips: a sign put in, or a part lost, moved or repeated."""
    for _ in range(random.choice([1, 1, 2, 4])):
        at = random.randint(0, len(text))
        part = text[at : at + random.choice([1, 1, 2, 5, 30])]
        match random.randrange(7):
            case 0 | 1:
                text = text[:at] + random.choice(_SIGNS) + text[at + random.randrange(2) :]
            case 2:
                text = text[:at] + text[at + len(part) :]
            case 3:
                text = text[:at] + part * random.choice([1, 2, 20]) + text[at:]
            case 4:
                to = random.randint(0, len(text))
                text = text[:to] + part + text[to:]
            case 5:
                text = text[:at] + random.choice([part[:2], *_SIGNS]) * random.choice([3, 400, 5000]) + text[at:]
            case _:
                text = text[:at] if random.random() < 0.3 else text
    return text


def encoded(random, text):
    """The bytes of a text in some encoding, of which a few may be wrong."""
    encoding = random.choice(["utf-8"] * 6 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251"])
    data = bytearray(text.encode(encoding, errors="replace"))
    for _ in range(random.choice([0, 0, 0, 1, 8]) if data else 0):
        at = random.randrange(len(data) + 1)
        data[at : at + random.randrange(2)] = random.randbytes(random.randrange(3))
    return bytes(data)
