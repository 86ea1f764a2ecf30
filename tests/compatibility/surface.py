"""Everything that users' programs can depend on, a fact a line.

To record additions: python tests/compatibility/surface.py
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import persontime
from persontime.cli.app import app
from persontime.cohort.resources import ResourceOptions
from persontime.report.explanation import Explanation

RECORD = Path(__file__).with_name("surface.txt")
STUDY = Path(__file__).with_name("format-1") / "study.toml"
# The keys that have been added since. Each study's results are in `results/` under its name.
ADDITIONS = sorted(Path(__file__).with_name("additions").glob("*.toml"))


def signature(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    needed = [each.name for each in parameters if each.default is each.empty and each.kind is not each.VAR_KEYWORD]
    yield f"python {name} needs {', '.join(needed) or 'nothing'}"
    for place, each in enumerate(parameters):
        if each.kind is each.VAR_KEYWORD:
            yield from (f"python {name} takes {option}" for option in ResourceOptions.__annotations__)
        else:
            where = "" if each.kind is each.KEYWORD_ONLY else f" at {place}"
            yield f"python {name} takes {each.name}{where}" + (
                "" if each.default is each.empty else f" = {each.default!r}"
            )


def members(name, kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in [*fields, *vars(kind)]:
        if not member.startswith("_"):
            yield f"python {name}.{member}"
            if inspect.isfunction(method := vars(kind).get(member)):
                yield from signature(f"{name}.{member}", method)


def python():
    for module, prefix in ((persontime, ""), (persontime.calc, "calc.")):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"python {prefix}{name}"
            if inspect.isfunction(thing):
                yield from signature(prefix + name, thing)
            elif inspect.isclass(thing) and not hasattr(thing, "model_fields"):
                yield from members(prefix + name, thing)
    yield from members("Explanation", Explanation)


def choices(schema):
    yield from schema.get("enum", ())
    yield from [schema["const"]] if "const" in schema else ()
    for each in schema.get("anyOf", ()):
        yield from choices(each)


def study_keys():
    schema = persontime.Study.model_json_schema()
    for section, keys in {"Study": schema, **schema["$defs"]}.items():
        yield f"key {section} needs {', '.join(sorted(keys.get('required', ()))) or 'nothing'}"
        for key, about in keys.get("properties", {}).items():
            plain = "default" in about and not isinstance(about["default"], dict)
            yield f"key {section}.{key}" + (
                f" = {about['default']!r}" if plain and about["default"] is not None else ""
            )
            yield from (f"key {section}.{key} can be {choice}" for choice in choices(about))


def command_line(name, command):
    yield f"command {name}"
    yield f"command {name} needs {', '.join(each.name for each in command.params if each.required) or 'nothing'}"
    for each in command.params:
        yield from (f"command {name} {flag}" for flag in [*each.opts, *each.secondary_opts] if flag.startswith("-"))
    for sub, inner in getattr(command, "commands", {}).items():
        yield from command_line(f"{name} {sub}", inner)


def columns():
    for name, table in (each for study in (STUDY, *ADDITIONS) for each in persontime.run(study).items()):
        yield from (f"column {name}.{column}" for column in table.columns)


def surface():
    return {*python(), *study_keys(), *command_line("persontime", typer.main.get_command(app)), *columns()}


def is_eased(line, now):
    """Whether a line is gone only because something that was required has gained a default."""
    subject, _, needed = line.partition(" needs ")
    if not needed:
        return any(each.startswith(f"{line} = ") for each in now)
    still = [each.partition(" needs ")[2] for each in now if each.startswith(f"{subject} needs ")]
    return any({*each.split(", ")} <= {*needed.split(", "), "nothing"} for each in still)


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    # Only ever adds: a line that has been released stays.
    RECORD.write_text("\n".join(sorted(recorded() | surface())) + "\n", encoding="utf-8")
