"""Finds the persons table, and the column that ties each other table to it."""

from collections.abc import Sequence

import polars as pl

from persontime.sources.names import folded
from persontime.sources.starter.draft import Blank, Draft, one_of
from persontime.sources.starter.meanings import means
from persontime.sources.starter.profile import NEARLY_ALL, Profile

_MOST = 0.5


def persons_table(tables: Sequence[Profile]) -> Profile:
    """The table that is most like a list of persons."""

    def likeness(table: Profile) -> tuple[int, ...]:
        ranks = _ranked_ids(table, tables)
        has_birth, has_sex = bool(table.named("birth")), bool(table.named("sex"))
        shared = max((rank[0] for rank in ranks.values()), default=0)
        return bool(ranks), means(table.title, "persons"), has_birth, shared, has_sex, table.rows.height

    return max(tables, key=likeness)


def person_id(draft: Draft, persons: Profile, tables: Sequence[Profile]) -> str | Blank | None:
    """The column that tells persons apart: the one that the other tables share."""
    ranks = _ranked_ids(persons, tables)
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if best and (ranks[best[0]][0] or ranks[best[0]][2]):
        different = [name for name in best if name == best[0] or not persons.ids[name].equals(persons.ids[best[0]])]
        return one_of(different, "Which column holds the id of the person?")
    # A row's own number does not make a person of it.
    repeated = [name for name in persons.ids if name not in ranks and (means(name, "person") or name.lower() == "id")]
    repeated = [name for name in repeated if name not in persons.flags]
    if not repeated or (best and means(best[0], "person")):
        return next(iter(best), None)
    advice = "If persons have several rows, add a file with one row for each."
    if persons.ids[repeated[0]].n_unique() < NEARLY_ALL * persons.rows.height:
        return Blank(f'"{repeated[0]}" is repeated. {advice} To take each row as a person, delete this line.')
    draft.remark(
        f'In {persons.name}, "{repeated[0]}" is sometimes repeated or empty, so each row was taken as a person of its '
        f"own. {advice} CHECK THIS."
    )
    return None


def id_in(table: Profile, persons: Profile, own: str) -> str | Blank | None:
    """The column of a table that holds the ids in the persons' column `own`."""
    ids, ranks = persons.ids[own], {}
    # Small whole numbers are found among numbered persons by chance, so their name must agree too.
    numbered = persons.rows[own].dtype.is_integer()
    for name, values in table.ids.items():
        same_name, of_person = folded(name) == folded(own), means(name, "person")
        is_named = same_name or of_person or name.lower() == "id"
        is_another = not is_named and folded(name) in map(folded, persons.rows.columns)
        repeats = values.drop_nulls().is_duplicated().any()
        if is_another or (numbered and not is_named and not (means(name, "id") and repeats)):
            continue
        share = _share(values, ids)
        if share >= _MOST or (share and (of_person or (same_name and repeats))):
            ranks[name] = (share >= _MOST, of_person, same_name, is_named or not numbered)
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    question = "Which column holds the id of the person?"
    return Blank(question, best) if best and not ranks[best[0]][-1] else one_of(best, question)


def _share(values: pl.Series, ids: pl.Series) -> float:
    distinct = values.drop_nulls().unique()
    return int(distinct.is_in(ids.implode()).sum()) / max(len(distinct), 1)


def _ranked_ids(persons: Profile, tables: Sequence[Profile]) -> dict[str, tuple[int, bool, int, bool]]:
    """For each column that could be the persons' id, what speaks for it, with the strongest sign first."""
    ranks = {}
    for own, ids in persons.ids.items():
        if ids.has_nulls() or not ids.is_unique().all():
            continue
        links = [(table, id_in(table, persons, own)) for table in tables if table is not persons]
        shared = [
            table.ids[name]
            for table, name in links
            if isinstance(name, str) and (means(own, "id") or ids.n_unique() > 2 or folded(name) == folded(own))
        ]
        if means(own, "id") or shared:
            # A person can have several records, which a row's number cannot.
            repeating = sum(values.drop_nulls().is_duplicated().any() for values in shared)
            is_row = means(own, "row")
            ranks[own] = (repeating, means(own, "person"), 0 if is_row else len(shared), not is_row)
    return ranks
