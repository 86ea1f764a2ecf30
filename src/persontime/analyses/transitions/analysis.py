"""A multi-state model: the rate of each move, the time in each state, and who is where at chosen times."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from persontime.analyses.analysis import Analysis
from persontime.analyses.contributions import CELLS, Contributions, Parts, Tables, tallies_by_person
from persontime.analyses.findings import Findings
from persontime.analyses.follow_up.steps import ENDED_IN_GAP, Times, refuse_changing_groups, taken_at_entry, total_steps
from persontime.analyses.rates.analysis import RATE_LIMITS, with_rates
from persontime.analyses.shared.shares import refuse_cells, share_table
from persontime.analyses.transitions import occupation
from persontime.analyses.transitions.stays import FROM, TO, Stays
from persontime.analyses.transitions.tables import OCCUPATION, STATE_TIME, TRANSITIONS
from persontime.cohort.batch import Batch, Job
from persontime.cohort.cohort import Cohort
from persontime.cohort.splits.states import StatesSplit
from persontime.cohort.tallies import TICKS, Totals, summed
from persontime.errors import StudyError, did_you_mean
from persontime.notes import Note
from persontime.stats.arrays import divide
from persontime.stats.rates import RateMethod, rate_limits
from persontime.study.mistakes import KeyMistake


class Transitions(Analysis):
    """The rates of moving between states, each over the time in the state that is left."""

    shapes: ClassVar = (TRANSITIONS, STATE_TIME, OCCUPATION)
    irrelevant_notes: ClassVar = ()

    kind: Literal["transitions"] = "transitions"
    states: str
    """The name of the `[states.NAME]` section."""
    times: Times | None = None
    """Times since entry, in `unit`, at which the probability of being in each state is given."""
    ci_method: RateMethod = "exact"
    """The confidence limits of the rates."""

    @model_validator(mode="after")
    def _have_no_outcome(self) -> Self:
        if self.outcome:
            raise KeyMistake("outcome", "does not apply, as the moves between states are the events. Remove it.")
        return self

    def job(self, cohort: Cohort, key_path: str) -> Job:
        refuse_cells(cohort, key_path, 'Use kind = "rates", with the states in by.')
        where = self.condition(cohort, key_path)
        if self.times:
            refuse_changing_groups(cohort, self.by, where, f"{key_path} times", "state occupation")
        return Stays(self._model(cohort, key_path), cohort.named(self.by), where, steps=bool(self.times))

    def estimate(self, totals: Totals, cohort: Cohort, key_path: str) -> Findings:
        model, stays = self._model(cohort, key_path), self.timed(totals["stays"], cohort).drop("events")
        moves = totals["moves"].select(*self.by, FROM, TO, "events")
        rates = cohort.arranged(_in_order(self._each_move(stays, moves), model, [FROM, TO]), self.by)
        table = self.table(
            with_rates(rates, self, (self.ci_method,)),
            TRANSITIONS,
            f"Rates of moving between states {self.rate_unit}, with {self.limits}",
        )
        states = _in_order(self._each_state(stays, moves, totals["everyone"]), model, ["state"])
        caption = f"Time in each state, in {self.unit}, with {self.limits} of the mean stay"
        extras = {"states": share_table(self, cohort.arranged(states, self.by), STATE_TIME, caption)}
        method = f"Rates are moves over the time in the state of origin, with {RATE_LIMITS[self.ci_method]}."
        if self.times:
            steps = total_steps(totals, "stays", [*self.by, FROM, TO])
            rows = occupation.OccupationTable(model, sorted(set(self.times)), self.unit, self.confidence)
            caption = (
                f"The probability of being in each state, with {self.limits}, "
                f"by {self.unit} since entry{taken_at_entry(cohort, self.by)}"
            )
            occupied = cohort.arranged(rows.of(steps, self.by), self.by)
            extras["occupation"] = share_table(self, occupied, OCCUPATION, caption)
            method += " State occupation was estimated as by Aalen and Johansen (1978), with log-log limits."
        return Findings(table, method, extras, list(_notes(totals, model)))

    def contributions(self, tables: Tables, cohort: Cohort, key_path: str) -> Contributions:
        job = self.model_copy(update={"times": None}).job(cohort, key_path)
        return Contributions([partial(_stays_by_person, job)], ci_method=self.ci_method)

    def _model(self, cohort: Cohort, key_path: str) -> StatesSplit:
        model, known = cohort.splits.get(self.states), cohort.design.states
        if not isinstance(model, StatesSplit):
            fix = did_you_mean(self.states, known) if known else "Add it, with initial and a source for each state."
            raise StudyError(f"{key_path} states: there is no [states.{self.states}]. {fix}")
        return model

    def _each_move(self, stays: pl.DataFrame, moves: pl.DataFrame) -> pl.DataFrame:
        """Every kind of move that anyone made, in every cell with time in its state of origin."""
        possible = stays.join(moves.select(FROM, TO).unique(), on=FROM)
        cells = possible.join(moves, on=[*self.by, FROM, TO], how="left", nulls_equal=True)
        return cells.select(*self.by, FROM, TO, pl.col("events").fill_null(0), "person_time", "persons")

    def _each_state(self, stays: pl.DataFrame, moves: pl.DataFrame, everyone: pl.DataFrame) -> pl.DataFrame:
        keys = [*self.by, FROM]
        cells = stays.join(summed(moves.drop(TO), keys), on=keys, how="left", nulls_equal=True)
        persons = everyone.select(*self.by, _everyone="persons")
        cells = cells.join(persons, on=self.by, nulls_equal=True) if self.by else cells.join(persons, how="cross")
        exits, time = cells["events"].fill_null(0).to_numpy(), cells["person_time"].to_numpy()
        slowest, fastest = rate_limits(exits, time, self.ci_method, self.confidence)
        return cells.select(
            *self.by,
            pl.col(FROM).alias("state"),
            "persons",
            "person_time",
            pl.Series("events", exits),
            pl.Series("mean_duration", time / cells["_everyone"].to_numpy()),
            pl.Series("mean_stay", divide(time, exits, np.inf)),
            pl.Series("lower", divide(1, fastest, np.inf), nan_to_null=True),
            pl.Series("upper", divide(1, slowest, np.inf), nan_to_null=True),
        )


def _in_order(cells: pl.DataFrame, model: StatesSplit, columns: list[str]) -> pl.DataFrame:
    states = model.in_order(pl.concat([cells[column] for column in columns]).unique().to_list())
    return cells.sort(pl.col(column).cast(pl.Enum(states)) for column in columns)


def _notes(totals: Totals, model: StatesSplit) -> Iterator[Note]:
    section, about = model.section, f"[states.{model.name}]"
    if ties := int(totals["counts"]["ties"].sum()):
        holds = "declared last" if section.to else "last in order" if section.order else "absorbing, or sorts last"
        said = f"{about}: moments at which one person has records of different states: "
        yield Note.of("tied_moves", said, ties, f". Each is one move, to the state that is {holds}.")
    if in_gaps := int(totals["counts"][ENDED_IN_GAP].sum()):
        said = f"{about}: moves to an absorbing state in a pause, or outside the periods of a require rule: "
        after = (
            ". The rates leave them out with that time, but the probabilities of the states count them. "
            "To count them in the rates too, limit the rule to some outcomes, or remove it."
        )
        yield Note.of("absorbed_in_gap", said, in_gaps, after, warning=True)
    for state in section.absorbing:
        if not section.to and state not in totals["reached"][TO]:
            said = f'{about} absorbing: nobody reaches "{state}". If the data spells it otherwise, time there counts.'
            yield Note.of("unreached_state", said)
    if totals["moves"].is_empty() and not totals["stays"].is_empty():
        yield Note.of("no_moves", f"{about}: nobody moves during follow-up, so there are no rates.")


def _stays_by_person(job: Job, batch: Batch) -> Parts:
    """The time in each state, and the moves out of it."""
    frames = tallies_by_person(job, batch)
    yield CELLS, frames["stays"].with_columns(state="from")
    yield "moves", frames["moves"].with_columns(state="from").drop("persons", TICKS)
    yield "everyone", frames["everyone"]
