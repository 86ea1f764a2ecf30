"""Where a section's rows come from, and how they are read."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, WrapValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from persontime.study.mistakes import KeyMistake
from persontime.study.section import Names, Section, listed

_LOCATION_KEYS = ("file", "data", "database", "spark_table")
_MOST_LINES = 10**9

Domain = Literal["condition", "drug", "procedure", "measurement", "observation", "device", "visit"]


def _portable(value: Any) -> Any:
    if "\0" in str(value):
        raise ValueError("is not a path, as it holds the character NUL. Remove that.")
    return value.replace("\\", "/") if isinstance(value, str) else value


def _known_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not an encoding. Try "utf-8", "utf-16" or "cp1252".') from None
    return name


def _one_character(text: str) -> str:
    text = "\t" if text in ("tab", "\\t") else text
    if len(text.encode()) != 1 or text in '"\r\n':
        raise ValueError('should be one character, such as ";", or "tab".')
    return text


def _without_secrets(address: str) -> str:
    secret = re.search(r"://[^/]*:.*@|password|_secret|scram_\w+_key", unquote(address), re.IGNORECASE)
    if secret and not address.startswith("$"):
        raise ValueError(
            "must not hold a password, since a study is copied into its results. Put the password in the environment "
            'variable PGPASSWORD, or the whole address in a variable of your own and write database = "$ITS_NAME".'
        )
    if not re.fullmatch(r"\$\w+|postgres(ql)?://.*", address):
        raise ValueError(
            'should be "postgresql://host/name" or "$NAME" of an environment variable. '
            "For DuckDB and SQLite, give the database as `file`."
        )
    return address


def _as_texts(value: Any) -> Any:
    if isinstance(value, dict):
        return {column: _as_texts(texts) for column, texts in value.items()}
    return [str(each) for each in listed(value)]


def _different(names: list[str]) -> list[str]:
    if len(set(names)) < len(names) or not all(name.strip() for name in names):
        raise ValueError("should give each column a name of its own.")
    return names


def _first_and_last(ends: list[int]) -> list[int]:
    if len(ends) != 2 or not 1 <= ends[0] <= ends[1] <= _MOST_LINES:
        raise ValueError("should be the first and the last character of the column, from 1, such as [1, 14].")
    return ends


File = Annotated[Path, BeforeValidator(_portable)]
Ids = Annotated[list[int], BeforeValidator(listed, json_schema_input_type=list[int] | int), Field(min_length=1)]


def _ids_or_file(value: Any, _: Any) -> Any:
    # A union would report a mistake once for each of its members.
    is_file = isinstance(value, Path) or (isinstance(value, str) and not value.strip().isdigit())
    return TypeAdapter(File if is_file else Ids).validate_python(value)


class CodeList(Section):
    """Codes kept in a file. It goes inside a section that reads a table, as in `[outcomes.bleed.code_lists.NAME]`.

    A code that ends in `*` or `%` stands for all that begin with it.
    """

    file: File
    """A table with a column of codes, or plain text with one code a line."""
    column: str | None = None
    """The column of codes. By default the only one, or the one named `code`."""
    prefix: bool = False
    """Whether every code stands for all that begin with it."""
    ranges: bool = False
    """Whether `I20-I25` stands for every code that begins with `I20` to `I25`, and `I21.x` for `I21*`."""


def _code_list(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | Path) else value


CodeFile = Annotated[CodeList, BeforeValidator(_code_list, json_schema_input_type=CodeList | str)]


class Reading(Section):
    """Where tables are kept, and the keys that settle what is ambiguous in them."""

    file: File | None = None
    """The file, relative to the study file. A pattern such as `fills_*.csv` reads several as one."""
    database: Annotated[str, AfterValidator(_without_secrets)] | None = None
    """A PostgreSQL address without a password, or `$NAME` of an environment variable that holds the address."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of the text, such as `cp1252`. Detected by default."""
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = None
    """The character between the fields of a text file, or `tab`. Detected by default."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Detected by default."""
    missing: Annotated[list[str] | dict[str, list[str]], BeforeValidator(_as_texts)] | None = None
    """What stands for a missing value, in place of `NA`, `NULL` and the like: one list, or a list for each column."""
    date_format: str | dict[str, str] | None = None
    """How dates are written, such as `%d/%m/%Y`, or `excel`, `sas`, `stata`, `r` or `julian` for their day numbers,
    or `unix` for seconds: one format, or one for each column. Detected by default."""
    two_digit_years: Annotated[int, Field(ge=1000, le=2900)] | None = None
    """The first of the 100 years that a two-digit year can mean. With 1930, `29` is 2029 and `30` is 1930."""
    partial_birth: Literal["start", "middle", "end"] | None = None
    """Which day to assume for a birth known only to the year or month. `middle` is 1 July, or the 15th of a month."""
    match_case: bool = False
    """Whether values that differ only by letter case are different, as Read codes are."""


class Location(Reading):
    """A table: in a file, in a database, or held in memory."""

    data: SkipJsonSchema[Any] = Field(default=None, exclude=True, repr=False)
    """A pandas, Polars, Arrow or Spark table, in place of `file`."""
    spark_table: str | None = None
    """A table in the catalog of the Spark session, in place of `file`."""
    table: str | None = None
    """The table of a database, as `name` or `schema.name`, or the data frame of an `.RData` file."""
    query: str | None = None
    """A `SELECT` statement for the database, in place of `table`."""
    sheet: str | None = None
    """The sheet of a workbook. Needed if more than one holds anything."""
    header_line: Annotated[int, Field(ge=0, le=_MOST_LINES)] | None = None
    """The line of a text file, or row of a sheet, that names the columns. Detected by default. With 0 there is none,
    and the columns are `column_1`, `column_2` and so on."""
    names: Annotated[list[str], Field(min_length=1), AfterValidator(_different)] | None = None
    """With `header_line`: a name for each column, in place of any that the file gives."""
    positions: dict[str, Annotated[list[int], AfterValidator(_first_and_last)]] = {}
    """For fixed-width text: the first and last character of each column, from 1, as in `positions.id = [1, 14]`."""
    footer_lines: Annotated[int, Field(ge=0, le=_MOST_LINES)] | None = None
    """How many rows at the bottom are totals or footnotes. Detected by default."""
    value_labels: bool = True
    """Whether a labeled Stata, SAS or SPSS column splits by its labels. If not, by its codes."""
    stack: dict[str, Annotated[Names, Field(min_length=1)]] = {}
    """Turns columns into rows: `stack.code = "dx*"`, or a list of columns, gives a row for each, with its value in
    the column `code`. Several entries go in step. A row whose stacked values are all empty is dropped."""
    stack_name: str | None = None
    """With `stack`: a new column for the name of the column that each row came from."""
    column_groups: dict[str, Annotated[Names, Field(min_length=1)]] = {}
    """Names for several columns: with `column_groups.other = "dx[2-9]"`, `other IN codes` is true if it is true of
    any of them."""
    where: str | None = None
    """A SQL condition that a row must meet."""
    code_lists: dict[str, CodeFile] = Field(default_factory=dict)
    """Files of codes by name, for `where`: `code_lists.bleeds = "bleeds.csv"` allows `code IN bleeds`."""

    @property
    def has_table(self) -> bool:
        """False for a section that reads the persons table."""
        return any(getattr(self, key) is not None for key in _LOCATION_KEYS)

    def with_table_of(self, other: "Location") -> Self:
        """This section with the table of another as its own, stacked in its own way."""
        own = ("stack", "stack_name", "column_groups", "where", "code_lists")
        return self.model_copy(update={key: getattr(other, key) for key in Location.model_fields if key not in own})

    @model_validator(mode="after")
    def _check_location(self) -> Self:
        given = [key for key in _LOCATION_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise KeyMistake(given[1], f"cannot be given together with {given[0]}. Keep one.")
        if self.table is not None and self.query is not None:
            raise KeyMistake("query", "cannot be given together with table. Keep one.")
        if self.stack_name is not None and (not self.stack or self.stack_name in self.stack):
            raise KeyMistake("stack_name", 'needs a stack under another name, such as stack.code = "dx*".')
        if self.positions and (self.names or self.delimiter):
            raise KeyMistake("names" if self.names else "delimiter", "cannot be given together with positions.")
        if self.names and self.header_line is None:
            raise KeyMistake("names", "needs header_line: 0 if the file has no header, or else the line to replace.")
        for key in ("table", "query", "sheet"):
            if getattr(self, key) is not None and self.file is None and self.database is None:
                raise KeyMistake(key, "needs the file or database that it belongs to, in the same section.")
        return self


class Source(Location):
    """Rows that belong to persons."""

    id: str | None = None
    """The column of person ids. By default, the name given in `[persons]`."""
    concepts: Annotated[Ids | File, WrapValidator(_ids_or_file)] | None = None
    """With `[omop]`: the records of these concept ids, or of the concept set in a file that ATLAS exported."""
    descendants: bool = True
    """With `concepts`: whether their descendants count too."""
    domain: Domain | None = None
    """With `concepts`: the one kind of record to look in. By default, all kinds."""
    cohort: Ids | None = None
    """With `[omop]`: the rows of the cohort table with this `cohort_definition_id`."""

    @property
    def supplies_times(self) -> bool:
        """True where the data model names the time columns, so that `at` or `start` may be left out."""
        return self.concepts is not None or self.cohort is not None

    @model_validator(mode="after")
    def _check_concepts(self) -> Self:
        if self.concepts is not None and self.cohort is not None:
            raise KeyMistake("cohort", "cannot be given together with concepts. Keep one.")
        if self.supplies_times and self.has_table:
            key = "concepts" if self.concepts else "cohort"
            raise KeyMistake(key, "reads the tables of [omop], so this section cannot have a table of its own.")
        if self.supplies_times and self.stack:
            raise KeyMistake("stack", "is for a wide table of your own, so it cannot go with concepts or cohort.")
        if self.domain is not None and self.concepts is None:
            raise KeyMistake("domain", "needs concepts.")
        return self


class Omop(Reading):
    """An OMOP Common Data Model, version 5.3 or 5.4. It supplies persons, observation and death."""

    folder: File | None = None
    """A folder with a file for each table, such as `PERSON.csv` or `person.parquet`."""
    file: File | None = None
    """A DuckDB or SQLite database that holds the tables."""
    cdm_schema: str | None = None
    """The schema of the database that holds the tables."""
    vocabulary_schema: str | None = None
    """The schema that holds the vocabulary, such as `concept_ancestor`, if it is another."""
    cohort_table: str = "cohort"
    """The table of cohorts, as `name` or `schema.name`."""
    death: Literal["competing", "censor", "ignore"] = "competing"
    """What a death does: it is `[competing.death]`, `[censor.death]`, or only the persons' column `death_date`."""
    partial_birth: Literal["start", "middle", "end"] | None = "start"
    """Which day to assume where the month or day of birth is empty. `middle` is 1 July, or the 15th of a month."""

    @model_validator(mode="after")
    def _check_location(self) -> Self:
        if sum(location is not None for location in (self.folder, self.file, self.database)) != 1:
            raise ValueError("needs exactly one of folder, file and database.")
        return self
