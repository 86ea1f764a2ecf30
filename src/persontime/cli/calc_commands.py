"""A command for each calculator, made from its signature and docstring so that the two cannot drift apart."""

import inspect
import json
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import typer

from persontime import calc
from persontime.calc.arguments import together
from persontime.errors import StudyError

Calculator = Callable[..., calc.Answer]

PANELS: dict[str, list[Calculator]] = {
    "From counts": [calc.rate, calc.proportion, calc.compare_rates, calc.compare_risks, calc.observed_expected],
    "From one measure to another": [
        calc.convert_rate,
        calc.rate_to_risk,
        calc.risk_to_rate,
        calc.steady_state,
        calc.prevalent_cases,
        calc.diluted_risk,
    ],
    "Planning a study": [calc.power, calc.precision, calc.expected_events, calc.expected_person_time],
    "Planning prevention": [
        calc.attributable_fraction,
        calc.cases_averted,
        calc.program_effect,
        calc.compare_strategies,
        calc.shift_risk_factor,
    ],
}

# Arguments that mean the same in every calculator whose docstring does not describe them.
_COMMON_HELP = {
    "rate": "The rate: events for each `per` of person-time in `unit`.",
    "per": "The multiplier of a rate: 1000 for events per 1,000.",
    "unit": "The unit of person-time: hours, days, weeks, months or years.",
    "confidence": "The confidence level.",
    "follow_up": 'The time from the last enrollment to the close, such as "2 years"; or "unlimited", to the event.',
    "accrual": 'The time over which persons are enrolled evenly, such as "18 months". Without it, all start at once.',
    "dropout": "The share lost to follow-up in each `dropout_over`.",
    "dropout_over": "The time to which `dropout` refers.",
    "repeat": "Persons stay at risk after an event.",
    "design_effect": "A multiplier of the variance, for clustering or quasi-Poisson overdispersion.",
}
_PLOTTED = (calc.Power, calc.Strategies, calc.Shift)
_DESCRIBED = re.compile(r"^ {4}(\w+): (.*)$", re.MULTILINE)
_NAME = re.compile(r"`(\w+)`")
_COMMA_OUTSIDE_LIMITS = re.compile(r",(?![^()]*\))")
_THOUSANDS = re.compile(r"\s*0\d\d\s*")


def calculators() -> typer.Typer:
    """All the commands."""
    app = typer.Typer(add_completion=False)
    for panel, functions in PANELS.items():
        for function in functions:
            command, summary = _command(function), (inspect.getdoc(function) or "").partition("\n")[0]
            name = function.__name__.replace("_", "-")
            app.command(name, help=summary, rich_help_panel=panel, no_args_is_help=True)(command)
    return app


def _command(function: Calculator) -> Callable[..., None]:
    hints = get_type_hints(function)

    def command(*, as_json: bool, column: str | None = None, plot: Path | None = None, **options: Any) -> None:
        try:
            options = {
                name: _items(name, value) if isinstance(value, list) else value for name, value in options.items()
            }
            if together(sample=options.get("sample"), column=column):
                options["sample"] = _read_sample(Path(options["sample"]), str(column))
            answer = function(**options)
        except StudyError as error:
            raise StudyError(_with_options(str(error))) from None
        if plot:
            _save_plot(answer, plot)
        typer.echo(json.dumps(_for_json(answer.to_dict()), indent=2, allow_nan=False) if as_json else str(answer))

    described = _COMMON_HELP | dict(_DESCRIBED.findall(inspect.getdoc(function) or ""))
    parameters = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "sample":
            parameters += [
                _option(name, str, None, "FILE", "In place of `mean` and `sd`, a table with a row for each person."),
                _option("column", str, None, "NAME", "The column of `sample` that holds the factor."),
            ]
        else:
            parameters.append(_option_like(parameter, hints[name], described.get(name, "")))
    if hints["return"] in _PLOTTED:
        parameters.append(_option("plot", Path, None, "FILE", "Also draw the answer, in a .svg, .png or .pdf file."))
    as_json = Annotated[bool, typer.Option("--json", help="Print every number, unrounded, as JSON.")]
    parameters.append(inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=as_json))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _option_like(parameter: inspect.Parameter, hint: Any, description: str) -> inspect.Parameter:
    """Values are passed on as text: the calculators read "15%" and "2 (1.5 to 2.7)" and name what is wrong."""
    kinds = _kinds(hint)
    if kinds == {bool}:
        return _option(parameter.name, bool, False, None, description)
    if calc.Estimate in kinds:
        description += ' May have limits: "X (LOW to HIGH)".'
    if Sequence in kinds:
        return _option(parameter.name, list[str], parameter.default, "N,N,...", description)
    return _option(parameter.name, str, parameter.default, "NUMBER" if kinds & {int, float} else "TEXT", description)


def _kinds(hint: Any) -> set[Any]:
    """Every type that an annotation mentions."""
    return {get_origin(hint) or hint}.union(*map(_kinds, get_args(hint)))


def _option(name: str, kind: Any, default: Any, metavar: str | None, description: str) -> inspect.Parameter:
    option = typer.Option(_flag(name), metavar=metavar, help=_with_options(description))
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _with_options(text: str) -> str:
    return _NAME.sub(lambda match: _flag(match[1]), text)


def _items(name: str, texts: list[str]) -> list[str]:
    """A list is written with commas, or by repeating the option."""
    items = [item for text in texts for item in _COMMA_OUTSIDE_LIMITS.split(text)]
    if any(_THOUSANDS.fullmatch(item) for item in items):
        raise StudyError(f"In `{name}`, commas separate the values. Write numbers with no thousands separator.")
    return items


def _read_sample(file: Path, column: str) -> list[float]:
    from persontime.sources.reader import Reader
    from persontime.sources.table import Field
    from persontime.study.source import Location

    location = Location(file=file)
    table = Reader(Path.cwd(), numbers=True).open(location, "sample")
    rows = table.rows(location, "sample", {"value": Field("number", column, "column")}).collect()
    if len(lacking := rows.filter(rows["value"].is_null())):
        raise StudyError(
            f'{table.locate(lacking["row"][0])}: "{column}" is empty or not a number, as in {len(lacking):,} of '
            f"{len(rows):,} rows. Mend or remove those rows."
        )
    return rows["value"].to_list()


def _save_plot(answer: Any, file: Path) -> None:
    from persontime.api.plotting import plot
    from persontime.report.plots.saving import save

    save(plot(answer), file)


def _for_json(value: Any) -> Any:
    """JSON has no infinity, and null would hide it, so it is written "inf" as in the result tables."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value
