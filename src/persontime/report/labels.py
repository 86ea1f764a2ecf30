"""A result as people read it: with the study's labels in place of its names, so that no sentence or plot needs them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from persontime.result.contents import Contents
from persontime.study.design import RECORD_GROUPS
from persontime.tables.table import VARIANT, ResultTable
from persontime.tables.view import level

# The groups of sections that have names, and the keys whose values are such names.
_GROUPS = {*RECORD_GROUPS, "exclude", "variants", "cases", "not_at_risk", "level_labels", "caliper"}
_NAMING = {
    *("by", "exposure", "adjust", "over", "strata", "along", "among", "medians", "match", "scale", "weights"),
    *("drug", "comparator", "outcomes", "started", "stopped", "events", "requires", "unless", "states"),
}
# The columns that say which split a row is about, and those that hold its levels in words.
_OF_SPLITS, _OF_LEVELS = ("term", "variable", "exposure"), ("level_label", "reference")
_BEFORE_A_NAME = r"(?:\b(?:by|for|of|on|over|and|from) |[,+*(:] ?)"


def with_labels(contents: Contents) -> Contents:
    """Tables keep their names, and notes keep the names of the study file."""
    study = contents.about["study"]
    if not (study.get("labels") or study.get("level_labels")) or contents.about.get("labeled"):
        return contents
    labels = _Labels(contents)
    tables = {name: labels.table(table, contents.view(name).keys) for name, table in contents.tables.items()}
    analyses = {
        name: made | {"method": labels.text(made["method"])} for name, made in contents.about["analyses"].items()
    }
    about = contents.about | {"study": labels.keys(study), "analyses": analyses, "labeled": True}
    return Contents(tables, contents.notes, about)


class _Labels:
    def __init__(self, contents: Contents) -> None:
        study, columns = contents.about["study"], {c for table in contents.tables.values() for c in table.frame.columns}
        given, self._levels = study.get("labels", {}), study.get("level_labels", {})
        # A label becomes the name of a column, so it must differ from all others, and be no pattern of columns.
        taken = columns | {name for group in _GROUPS for name in study.get(group, {})}
        self._names = {
            name: f"{label}\N{WORD JOINER}" if label in taken - {name} or label[0] in "^*" else label
            for name, label in given.items()
            if name not in study.get("analyses", {}) or name in taken | {*study.get("weights", {})}
        }
        seen: set[str] = set()
        for name, label in self._names.items():
            while label in seen:
                label = self._names[name] = f"{label}\N{WORD JOINER}"
            seen.add(label)
        names = "|".join(map(re.escape, sorted(self._names, key=len, reverse=True))) or r"(?!)"
        self._in_text = re.compile(rf"({_BEFORE_A_NAME})({names})(?=[,.;:)]| [+*(]| (?:and|was|with|by|in|to|at)\b|$)")

    def name(self, name: Any) -> Any:
        return self._names.get(name, name) if isinstance(name, str) else name

    def text(self, text: str) -> str:
        """A caption or a method, in which a name stands after words such as "by" or "adjusted for"."""
        return self._in_text.sub(lambda found: found[1] + self._names[found[2]], text)

    def keys(self, part: Any, key: str = "") -> Any:
        if isinstance(part, list):
            return [self.keys(each, key) for each in part]
        if not isinstance(part, dict):
            return self.name(part) if key in _NAMING else part
        named = key in _GROUPS
        return {self.name(own) if named else own: self.keys(value, "" if named else own) for own, value in part.items()}

    def table(self, table: ResultTable, keys: Mapping[str, Any]) -> ResultTable:
        frame, exposure = table.frame, keys.get("exposure")
        if table.individual:
            return table
        own = [name for name in frame.columns if name not in table.by]
        about = next((frame[name] for name in _OF_SPLITS if name in own), [exposure] * frame.height)
        changed = {split: self._of_split(frame, split) for split in table.by if split in self._levels}
        columns = {
            split if frame.schema[split] == pl.String else f"{split}_label": text for split, text in changed.items()
        }
        if "level" in own and "level_label" not in own and any(split in self._levels for split in about):
            frame = frame.with_columns(
                level_label=pl.Series(
                    [None if row["level"] is None else level(row, "level") for row in frame.to_dicts()], dtype=pl.String
                )
            )
        for name in (name for name in _OF_LEVELS if name in frame.columns and name not in table.by):
            splits = [exposure] * frame.height if name == "reference" and "group_label" in own else about
            columns[name] = [self._level(split, text) for split, text in zip(splits, frame[name], strict=True)]
        if "group_label" in own:
            columns["group_label"] = [self._level(exposure, text) for text in frame["group_label"]]
        for name in (
            name for name in ("outcome", "rule", "group", *_OF_SPLITS, VARIANT) if frame.schema.get(name) == pl.String
        ):
            if name in own or (name == VARIANT and table.by[:1] == (VARIANT,)):
                columns[name] = [text and self._parts(name, text) for text in frame[name]]
        frame = frame.with_columns(pl.Series(name, texts, pl.String) for name, texts in columns.items())
        renamed = {split + end: self.name(split) + end for split in table.by for end in ("", "_label")}
        by = tuple(map(self.name, table.by))
        return replace(table, frame=frame.rename(renamed, strict=False), by=by, caption=self.text(table.caption))

    def _of_split(self, frame: pl.DataFrame, split: str) -> list[str | None]:
        """A level can be named by its value or by its own label."""
        own, found = self._levels[split], []
        for row in frame.select(pl.selectors.by_name(split, f"{split}_label", require_all=False)).to_dicts():
            unlabeled = row.get(f"{split}_label") if row[split] is None else level(row, split)
            found.append(own.get(level({split: row[split]}, split)) or own.get(level(row, split)) or unlabeled)
        return found

    def _level(self, split: str | None, text: str | None) -> Any:
        return self._levels.get(split, {}).get(text, text)

    def _parts(self, column: str, text: str) -> str:
        if column == "rule":
            kind, dot, name = text.partition(".")
            return f"{kind}{dot}{self.name(name)}"
        if column == "group":
            split, sign, own = text.partition(" = ")
            return f"{self.name(split)}{sign}{self._level(split, own)}"
        return ":".join(map(self.name, text.split(":"))) if column == "term" else str(self.name(text))
