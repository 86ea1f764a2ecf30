"""A command for each calculator, made from its signature and docstring so that the two cannot drift apart."""

import inspect
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from persontime.calc.arguments import together
from persontime.calc.catalog import PANELS, PLOTTED, Argument, Calculator, arguments_of, list_items, summary
from persontime.errors import StudyError

_FORMS = {"flag": (bool, None), "list": (list[str], "N,N,..."), "number": (str, "NUMBER"), "text": (str, "TEXT")}

_NAME = re.compile(r"`(\w+)`")


def calculators() -> typer.Typer:
    """All the commands."""
    app = typer.Typer(add_completion=False)
    for panel, functions in PANELS.items():
        for function in functions:
            name = function.__name__.replace("_", "-")
            app.command(name, help=summary(function), rich_help_panel=panel, no_args_is_help=True)(_command(function))
    return app


def _command(function: Calculator) -> Callable[..., None]:
    def command(*, as_json: bool, column: str | None = None, plot: Path | None = None, **options: Any) -> None:
        try:
            options = {
                name: list_items(name, value) if isinstance(value, list) else value for name, value in options.items()
            }
            if together(sample=options.get("sample"), column=column):
                options["sample"] = _read_sample(Path(options["sample"]), str(column))
            answer = function(**options)
        except StudyError as error:
            raise StudyError(_with_options(str(error))) from None
        if plot:
            _save_plot(answer, plot)
        typer.echo(json.dumps(_for_json(answer.to_dict()), indent=2, allow_nan=False) if as_json else str(answer))

    parameters = []
    for argument in arguments_of(function):
        if argument.name == "sample":
            parameters += [
                _option(
                    "sample", str, None, "FILE", "In place of `mean` and `sd`, a table with a row for each person."
                ),
                _option("column", str, None, "NAME", "The column of `sample` that holds the factor."),
            ]
        else:
            parameters.append(_option_for(argument))
    if get_type_hints(function)["return"] in PLOTTED:
        parameters.append(_option("plot", Path, None, "FILE", "Also draw the answer, in a .svg, .png or .pdf file."))
    as_json = Annotated[bool, typer.Option("--json", help="Print every number, unrounded, as JSON.")]
    parameters.append(inspect.Parameter("as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=as_json))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _option_for(argument: Argument) -> inspect.Parameter:
    kind, metavar = _FORMS[argument.takes]
    return _option(argument.name, kind, argument.default, metavar, argument.description)


def _option(name: str, kind: Any, default: Any, metavar: str | None, description: str) -> inspect.Parameter:
    option = typer.Option(_flag(name), metavar=metavar, help=_with_options(description))
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _with_options(text: str) -> str:
    return _NAME.sub(lambda match: _flag(match[1]), text)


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
