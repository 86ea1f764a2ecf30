"""Makes the split that a name stands for."""

from persontime.cohort.levels import level_type
from persontime.cohort.loading.fields import column_field
from persontime.cohort.loading.inputs import Inputs
from persontime.cohort.plan import Plan
from persontime.cohort.splits.calendar import CalendarSplit
from persontime.cohort.splits.covariates import CovariateSplit
from persontime.cohort.splits.exposures import CumulativeSplit, PeriodsSplit, TreatmentSplit, ValuesSplit
from persontime.cohort.splits.members import NumberSplit, RoleSplit
from persontime.cohort.splits.scales import ScaleSplit
from persontime.cohort.splits.seasons import SeasonSplit
from persontime.cohort.splits.split import AtEntry, ColumnSplit, Split
from persontime.cohort.splits.states import StatesSplit
from persontime.cohort.splits.windows import WindowsSplit
from persontime.study.design import Design
from persontime.study.exposures import CumulativeExposure, PeriodsExposure, TreatmentExposure, WindowsExposure
from persontime.study.members import MATCHED
from persontime.study.scales import CalendarScale, SeasonScale


def declared_splits(design: Design) -> list[str]:
    """The names of the splits that have a section. Such a name wins over a column of the persons table."""
    return [*design.scales, *design.exposures, *design.states, *design.population.member_splits]


def make_split(name: str, plan: Plan, inputs: Inputs) -> Split:
    """The split of a section, or else of a column of the persons table."""
    if scale := plan.design.scales.get(name):
        if isinstance(scale, CalendarScale):
            return CalendarSplit(name, scale, plan.timeline)
        if isinstance(scale, SeasonScale):
            return SeasonSplit(name, scale, plan.timeline)
        return ScaleSplit(name, scale, plan.timeline)
    if name in plan.design.population.member_splits:
        return RoleSplit(name) if name == MATCHED else NumberSplit(name)
    if name in plan.design.exposures:
        return _exposure(name, plan, inputs)
    if states := plan.design.states.get(name):
        return StatesSplit(name, states, plan.timeline)
    if covariate := plan.covariates.get(name):
        return CovariateSplit(name, plan.design.covariates[covariate.section], plan.timeline, covariate.dtype)
    return ColumnSplit(name, level_type(inputs.persons.schema[column_field(name)]))


def _exposure(name: str, plan: Plan, inputs: Inputs) -> Split:
    section = plan.design.exposures[name]
    split: Split
    if isinstance(section, TreatmentExposure):
        assert plan.design.population.new_users
        return TreatmentSplit(name, section, plan.design.population.new_users)
    if isinstance(section, PeriodsExposure):
        split = PeriodsSplit(name, section)
    elif isinstance(section, WindowsExposure):
        split = WindowsSplit(name, section, plan.timeline)
    elif isinstance(section, CumulativeExposure):
        split = CumulativeSplit(name, section, plan.timeline)
    else:
        split = ValuesSplit(name, section, plan.timeline, level_type(inputs[f"exposures.{name}"].schema["value"]))
    return AtEntry(name, split) if section.at_entry else split
