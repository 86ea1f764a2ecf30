"""The key of every analysis that gives a ratio."""

from persontime.analyses.analysis import Analysis


class GivesRatios(Analysis):
    """An analysis that gives a ratio."""

    effectiveness: bool = False
    """Whether to add one minus each ratio, with its limits, as for a vaccine."""
