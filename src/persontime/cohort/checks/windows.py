"""Notes on exposures that hold for a set time, which follow from the study alone."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from persontime.cohort.cohort import Cohort, SplitUse
from persontime.cohort.splits.compared import changing
from persontime.cohort.splits.exposures import ValuesSplit
from persontime.cohort.splits.windows import WindowsSplit
from persontime.notes import Note


def window_warnings(cohort: Cohort, uses: Sequence[SplitUse]) -> Iterator[Note]:
    """On windows that just fail to meet, and on windows before their event, which only a case series may use."""
    timeline = cohort.timeline
    steps = {timeline.duration(f"1 {unit}"): unit.removesuffix("s") for unit in (timeline.unit, "weeks", "days")}
    for name in cohort.design.exposures:
        split = changing(cohort.splits[name])
        if isinstance(split, ValuesSplit) and split.section.empty and split.section.valid_for:
            said = f'[exposures.{name}]: a person is "{split.section.empty}" again once valid_for has passed.'
            yield Note.of("empty_again", f"{said} To keep that time apart, remove valid_for and add a since scale.")
        if not isinstance(split, WindowsSplit):
            continue
        key_path = f"[exposures.{name}] windows"
        for one, other in pairwise(() if timeline.step else split.windows):
            gap = split.windows[other][0] - split.windows[one][1]
            written = f"{split.section.windows[one][1]} {split.section.windows[other][0]}"
            if gap in steps and (steps[gap] == "day" or steps[gap] in written):
                said = (
                    f'{key_path}: counting is "elapsed", so a {steps[gap]} lies between "{one}" and "{other}", and '
                    'counts as baseline. Let the two meet, or set counting = "inclusive" under [time].'
                )
                yield Note.of("window_gap", said, warning=True)
        users = [use for use in uses if name in use.shown or (use.where and name in (s.name for s in use.where.named))]
        if split.section.before_event and not (users and all(use.within_persons for use in users)):
            said = (
                f'{key_path}: "{split.section.before_event[0]}" lies before its event, which only survivors reach. '
                "Its rate is then too low, and that of the baseline too high. Remove it, unless the analysis is of "
                'kind = "self_controlled".'
            )
            yield Note.of("look_ahead", said, warning=True)
