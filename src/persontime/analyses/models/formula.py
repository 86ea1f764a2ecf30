"""Reads a model's formula. It is data: only what this grammar lists is accepted, and nothing in it is ever run."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, NoReturn, Self

from pydantic import AfterValidator

from persontime.errors import StudyError, did_you_mean

Form = Literal["plain", "category", "linear", "log", "spline"]

_FORMS: dict[str, Form] = {"C": "category", "linear": "linear", "log": "log", "spline": "spline", "ns": "spline"}
_OPTIONS = {"linear": ("per",), "spline": ("df", "knots")}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_TOKEN = re.compile(rf"\s*(`[^`]+`|[^\W\d][\w.]*|{_NUMBER}|\*\*|[-+*:/^(),=\[\]]|\S)")
_LONGEST, _DEEPEST, _MOST_TERMS, _MOST_KNOTS, _MOST_DIGITS = 5000, 20, 200, 21, 15


@dataclass(frozen=True)
class Factor:
    """A split, and the form in which it enters the model."""

    split: str
    form: Form = "plain"
    per: float = 1
    df: int = 3
    knots: tuple[float, ...] = ()


Term = frozenset[Factor]


@dataclass(frozen=True)
class Formula:
    """The terms of a model beside its intercept: main effects first, and otherwise as they were written."""

    terms: tuple[tuple[Factor, ...], ...]

    @classmethod
    def of(cls, text: str) -> Self:
        """The formula in a text such as `smoker * sex + spline(age, df=4)`."""
        parser = _Parser(text)
        terms = sorted(filter(None, parser.whole()), key=len)
        return cls(tuple(tuple(sorted(term, key=parser.factors.index)) for term in terms))

    @property
    def factors(self) -> list[Factor]:
        """Its factors, each once."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def splits(self) -> list[str]:
        """The splits that it uses."""
        return list(dict.fromkeys(factor.split for factor in self.factors))


class _Parser:
    """Recursive descent, with the operators and the precedence of R. The empty term is the intercept."""

    def __init__(self, text: str) -> None:
        if len(text) > _LONGEST:
            raise StudyError(f"is longer than {_LONGEST:,} characters. Use fewer terms.")
        self.tokens: list[str] = _TOKEN.findall(text.strip().removeprefix("~"))[::-1]
        self.factors: list[Factor] = []
        self.depth = 0

    def whole(self) -> list[Term]:
        if "~" in self.tokens:
            raise StudyError('takes only what stands to the right of "~". The events come from outcome.')
        terms = self._sum()
        if self.tokens:
            self._refuse(self.tokens[-1], "an operator: + - * : / ^")
        return terms

    def _sum(self) -> list[Term]:
        terms = self._product()
        while operator := self._take("+", "-"):
            more = self._product()
            if operator == "-" and frozenset() in more:
                raise StudyError("cannot drop the intercept, as the estimates are ratios. For rates, set predict.")
            terms = _distinct([*terms, *more]) if operator == "+" else [term for term in terms if term not in more]
        return terms

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while operator := self._take("*", "/"):
            more = self._interaction()
            if operator == "*":
                terms = _distinct([*terms, *more, *_crossed(terms, more)])
            else:
                terms = _distinct([*terms, *_crossed([frozenset().union(*terms)], more)])
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self._take(":"):
            terms = _crossed(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        terms = base = self._operand()
        if self._take("^", "**"):
            if len(base) < 2:
                raise StudyError("^ crosses several terms, and is not a power. For a curve, write spline(x).")
            for _ in range(self._whole_number("the power", 1, len(base)) - 1):
                terms = _distinct([*terms, *_crossed(terms, base)])
        return terms

    def _operand(self) -> list[Term]:
        if self._take("1"):
            return [frozenset()]
        if self._take("("):
            self.depth += 1
            if self.depth > _DEEPEST:
                raise StudyError("has too many brackets within brackets.")
            terms = self._sum()
            self._expect(")")
            self.depth -= 1
            return terms
        name = self._name()
        factor = self._call(name) if self._take("(") else Factor(name)
        self.factors.append(factor)
        return [frozenset([factor])]

    def _call(self, function: str) -> Factor:
        if function not in _FORMS:
            raise StudyError(
                f'"{function}" is not a function of formulas, which have {", ".join(_FORMS)}. '
                "Compute anything else as a column, with derive."
            )
        form, split = _FORMS[function], self._name()
        options: dict[str, Any] = {}
        while self._take(","):
            if form == "category":
                raise StudyError(f"C takes only a name. Choose its reference with reference = {{ {split} = ... }}.")
            if (option := self._name()) not in (known := _OPTIONS.get(form, ())):
                raise StudyError(f'{function} has no option "{option}". {did_you_mean(option, known)}')
            self._expect("=")
            options[option] = self._option(option)
        self._expect(")")
        if {"df", "knots"} <= set(options):
            raise StudyError(f"{function} takes df or knots, not both.")
        return Factor(split, form, **options)

    def _option(self, option: str) -> Any:
        if option == "df":
            return self._whole_number("df", 1, _MOST_KNOTS - 1)
        if option == "per":
            if (per := self._number()) <= 0:
                raise StudyError("per should be above 0.")
            return per
        self._expect("[")
        knots = [self._number()]
        while self._take(","):
            knots.append(self._number())
        self._expect("]")
        if not 2 <= len(knots) <= _MOST_KNOTS or any(low >= high for low, high in pairwise(knots)):
            raise StudyError(f"knots should be 2 to {_MOST_KNOTS} rising numbers, the outer ones included.")
        return tuple(knots)

    def _name(self) -> str:
        token = self._next()
        if not re.fullmatch(r"`[^`]+`|[^\W\d][\w.]*", token):
            self._refuse(token, "the name of a split (in `backticks` if it has spaces)")
        return token.strip("`")

    def _number(self) -> float:
        sign, token = -1 if self._take("-") else 1, self._next()
        if not re.fullmatch(_NUMBER, token):
            self._refuse(token, "a number")
        if len(token.partition(".")[0]) > _MOST_DIGITS or 0 < float(token) < 10**-_MOST_DIGITS:
            raise StudyError(f"has a number out of range. Use at most {_MOST_DIGITS} digits on each side of the point.")
        return sign * float(token)

    def _whole_number(self, what: str, least: int, most: int) -> int:
        number = self._number()
        if not (number.is_integer() and least <= number <= most):
            raise StudyError(f"{what} should be a whole number from {least} to {most}.")
        return int(number)

    def _next(self) -> str:
        return self.tokens.pop() if self.tokens else ""

    def _take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            self._refuse(self._next(), f'"{wanted}"')

    def _refuse(self, token: str, wanted: str) -> NoReturn:
        found = f'has "{token}"' if token else "ends"
        raise StudyError(f'{found} where it needs {wanted}. An example is "smoker * sex + spline(age, df=4)".')


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(one | other for one in left for other in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    distinct = list(dict.fromkeys(terms))
    if len(distinct) > _MOST_TERMS:
        raise StudyError(f"has more than {_MOST_TERMS} terms. Use fewer interactions.")
    return distinct


def _checked(formula: str) -> str:
    Formula.of(formula)
    return formula


FormulaText = Annotated[str, AfterValidator(_checked)]
