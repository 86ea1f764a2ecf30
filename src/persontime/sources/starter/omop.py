"""A first study of an OMOP Common Data Model."""

from pathlib import Path, PurePosixPath
from typing import Any

from persontime.sources.omop.cdm import DOMAINS, Cdm
from persontime.sources.reader import Reader
from persontime.sources.starter.draft import Draft
from persontime.sources.table import Field
from persontime.study.source import Omop


def draft_omop(draft: Draft, folder: Path, person: dict[str, Any]) -> None:
    """Writes the rates of the most common condition, by age and sex. `person` holds the keys of that table."""
    parent = PurePosixPath(person["file"]).parent
    location: dict[str, Any] = {"folder": str(parent.parent if parent.name.lower() == "person" else parent)}
    if "table" in person:
        location = {"file": person["file"], "cdm_schema": person["table"].rpartition(".")[0] or None}
    draft.section("omop")
    draft.keys({key: (value, None) for key, value in location.items()})
    cdm, conditions = Cdm(Reader(folder, numbers=False), Omop(**location)), DOMAINS["condition"]
    commonest = []
    if cdm.keys(conditions.table):
        rows = cdm.rows(
            *cdm.open(conditions.table, f"{conditions.concept} <> 0"),
            {"id": Field("number", conditions.concept, "concepts")},
        )
        commonest = rows["id"].mode().sort().head(1).to_list()
    draft.section("outcomes", "condition" if commonest else "death")
    if commonest:
        draft.key("concepts", commonest, "the most common condition. Put your own concept ids here.")
    else:
        draft.key("at", "death_date", "there are no conditions, so the outcome is death.")
    draft.add_age_bands("age")
    draft.add_rates("rates", ["sex", "age"])
