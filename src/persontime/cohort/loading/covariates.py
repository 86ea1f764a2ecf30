"""Plans the covariates and exclusions of a study: what each reads, and the type of what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from persontime.cohort.levels import level_type
from persontime.cohort.loading.fields import column_field
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.loading.shared_reads import CovariateRead
from persontime.errors import StudyError
from persontime.sources import Field, Reader, SourceTable, names_in
from persontime.sources.names import column_named, matching
from persontime.sources.sql.code_tables import NamedCodes
from persontime.sources.sql.expressions import translated
from persontime.study.covariates import Covariate
from persontime.study.design import Design

if TYPE_CHECKING:
    from sqlglot.expressions import Expr


class PlannedCovariate(NamedTuple):
    """A covariate: the name of its section, its type and, for one of those that a table of codes defines, which."""

    section: str
    dtype: pl.DataType
    read: CovariateRead
    condition: int | None = None


class Computation(NamedTuple):
    """An expression, and the covariates and fields of the persons that it reads."""

    expression: pl.Expr
    reads: pl.Schema
    key_path: str


@dataclass(frozen=True)
class CovariatePlan:
    """`computations` and `codes` are under the full name of their section."""

    covariates: Mapping[str, PlannedCovariate] = field(default_factory=dict)
    computations: Mapping[str, Computation] = field(default_factory=dict)
    codes: Mapping[str, NamedCodes] = field(default_factory=dict)


class CovariatePlanner:
    """First says which `fields` of the persons table are needed, and once their types are known, gives the plan."""

    def __init__(self, design: Design, reader: Reader, table: SourceTable) -> None:
        self._design, self._table = design, table
        self._codes: dict[str, NamedCodes] = {}
        self._trees: dict[str, tuple[Expr, str]] = {}
        self.fields: dict[str, Field] = {}
        # The section of each covariate, and the index of its condition.
        self.names: dict[str, tuple[str, int | None]] = {}
        for name, section in design.covariates.items():
            if section.expression is not None:
                self._parse(f"covariates.{name}", "expression", section.expression)
            if section.codes:
                self._add_conditions(name, section, reader)
            if not section.codes or section.measure == "any":
                self.names[name] = name, None
        for name, exclusion in design.exclude.items():
            self._parse(f"exclude.{name}", "where", exclusion.where)
        if design.population.where and self.names:
            self._refuse_covariates(design.population.where)

    def plan(self, inputs: Inputs) -> CovariatePlan:
        """The plan, given inputs that have the `fields`."""
        types = {name: level_type(inputs.persons.schema[name]) for name in self.fields}
        computations, covariates = {}, {}

        def computed(section: str) -> pl.DataType:
            from persontime.sources.sql.syntax import columns_of

            tree, key_path = self._trees[section]
            reads = pl.Schema({name: types[name] for name in columns_of(tree)})
            expression = translated(tree, reads, key_path, "condition" if key_path.endswith("where") else "level")
            computations[section] = Computation(expression, reads, key_path)
            dtype = pl.DataFrame(schema=reads).select(expression).to_series().dtype
            return pl.Int64() if dtype.is_integer() else pl.Float64() if dtype.is_numeric() else level_type(dtype)

        for name, (own, condition) in self.names.items():
            section, full_name = self._design.covariates[own], f"covariates.{own}"
            types[name] = computed(full_name) if full_name in self._trees else self._type(own, condition, inputs)
            if section.breaks and not types[name].is_numeric():
                raise StudyError(f"[{full_name}] breaks: only a number can be banded. Remove breaks.")
            read = inputs.covariates.get(full_name, CovariateRead(full_name))
            covariates[name] = PlannedCovariate(own, types[name], read, condition)
        for name in self._design.exclude:
            computed(f"exclude.{name}")
        return CovariatePlan(covariates, computations, self._codes)

    def _type(self, name: str, condition: int | None, inputs: Inputs) -> pl.DataType:
        section, codes = self._design.covariates[name], self._codes.get(f"covariates.{name}")
        if (read := inputs.covariates.get(f"covariates.{name}")) and read.value:
            dtype = level_type(inputs[read.section].schema[read.value])
            return pl.Float64() if dtype.is_numeric() and section.measure in ("last", "mean") else dtype
        fractions = codes and condition is None and any(weight % 1 for weight in codes.weights.values())
        return pl.Float64() if fractions else pl.Int64()

    def _add_conditions(self, name: str, section: Covariate, reader: Reader) -> None:
        design, key_path = self._design, f"[covariates.{name}] codes"
        rows = pl.concat(reader.code_table(table, key_path) for table in section.codes or ())
        codes = self._codes[f"covariates.{name}"] = NamedCodes.of(rows, key_path, match_case=section.match_case)
        taken = {*self.names, *design.covariates, *design.scales, *design.exposures, *design.states}
        for index, condition in enumerate(codes.weights):
            if (own := f"{name}_{condition}") in taken:
                raise StudyError(f'{key_path}: defines "{own}", which the study already has. Rename one of them.')
            self.names[own] = name, index

    def _parse(self, section: str, key: str, sql: str) -> None:
        """What an expression says of columns alone is read with the table, so that it means what it would there."""
        from sqlglot import exp

        from persontime.sources.sql.syntax import Excerpt, columns_of, parse

        key_path = f"[{section}] {key}"
        root = exp.Paren(this=parse(sql, key_path))

        def of_columns(node: exp.Expr) -> bool:
            names = columns_of(node) if isinstance(node, exp.Predicate | exp.Column) else []
            return bool(names) and not any(self._covariate(name, key_path) for name in names)

        for node in list(root.dfs(prune=of_columns)):
            if of_columns(node):
                user = node.find_ancestor(exp.Connector, exp.Not, exp.Predicate, exp.Func, exp.Binary)
                tested = isinstance(user, exp.Connector | exp.Not) if user else key == "where"
                tested |= not isinstance(node, exp.Column) or (isinstance(user, exp.If) and user.this is node)
                name = column_field(f"§{len(self.fields)}")
                self.fields[name] = Field("condition" if tested else "level", Excerpt.of(node), key_path)
                node.replace(exp.column(name, quoted=True))
            elif isinstance(node, exp.Column):
                node.replace(exp.column(self._covariate(node.name, key_path) or node.name, quoted=True))
        self._trees[section] = root, key_path

    def _covariate(self, name: str, key_path: str) -> str | None:
        """The covariate so far that a name means, or None for a column. A covariate wins over a column of its name."""
        known = list(dict.fromkeys([*self.names, *self._table.names]))
        if name in self._design.covariates and not matching(name, known) and not self._design.covariates[name].codes:
            raise StudyError(f"{key_path}: can use only the covariates above it. Move [covariates.{name}] up.")
        found = column_named(name, known, key_path, f"{self._table.name}, with its covariates,")
        return found if found in self.names else None

    def _refuse_covariates(self, where: str) -> None:
        for name in names_in(where, "[population] where"):
            if name in self.names and not matching(name, self._table.columns):
                raise StudyError(
                    f'[population] where: helps to decide entry, so it cannot use the covariate "{name}", which is '
                    "judged at entry. Say who is left out under [exclude.NAME] instead."
                )
