"""Numbers and words as people read them. Files keep every digit; only what is shown is rounded."""

import math
from collections.abc import Iterable


def number(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits, but never with fewer than its whole part."""
    if value is None or math.isnan(value):
        return ""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if isinstance(value, int) or value == 0:
        return f"{value or 0:,.0f}"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(digits - 1 - magnitude, 0)}f}"


def p_value(p: float | None) -> str:
    """A p value."""
    return "<0.001" if p is not None and p < 0.001 else "" if p is None else f"{p:.3f}"


def percent(share: float) -> str:
    """A proportion as a percentage."""
    return f"{number(100.0 * share)}%"


def counted(value: float, plural: str) -> str:
    """Such as "1 event" and "1,204 person-days"."""
    whole = float(value).is_integer()
    return f"{number(int(value) if whole else value)} {plural.removesuffix('s') if value == 1 else plural}"


def listed(items: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def words(name: str) -> str:
    """One of our own names, such as `rate_ratio`, as words."""
    return name.replace("_", " ")


def capital(text: str) -> str:
    """Text with its first letter in upper case, and the rest as it is."""
    return text[:1].upper() + text[1:]
