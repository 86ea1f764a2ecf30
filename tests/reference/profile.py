"""How many studies Hypothesis draws.

`PERSONTIME_EXAMPLES=long` draws 100 times as many, and a number that many times. Only then is a failing study shrunk,
as that takes minutes.
"""

import os
import random

from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st

from reference.drawing.study import Drawing

_CHOSEN = os.environ.get("PERSONTIME_EXAMPLES", "1")
TIMES = 100 if _CHOSEN == "long" else int(_CHOSEN)


def seeded(count, drawing=Drawing):
    """Studies that stay the same when Hypothesis, or the constants that it finds in the source, change."""
    return (drawing(random.Random(seed)) for seed in range(count))


def for_drawn_studies(count, drawing=Drawing):
    """Gives a test `drawn`: so many seeded studies, and a quarter as many from Hypothesis."""

    def decorate(test):
        test = given(drawn=st.randoms(use_true_random=False).map(drawing))(test)
        for drawn in seeded(count, drawing):
            test = example(drawn=drawn)(test)
        return settings(
            max_examples=count // 4 * TIMES,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[Phase.explicit, Phase.generate, *([Phase.shrink] if TIMES > 1 else [])],
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        )(test)

    return decorate
