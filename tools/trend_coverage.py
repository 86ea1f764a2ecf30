"""Measures how often the limits of trends hold the truth, for docs/reference/trend.md."""

import numpy as np

from persontime.stats.surveillance.joinpoints import fit_segments

YEARS, MOST_JOINPOINTS = np.arange(30.0), 3
# The years at which segments begin, and their slopes.
TRUTHS = {
    "+2% throughout": ([0], [0.02]),
    "+3%, then -2%": ([0, 15], [0.03, -0.02]),
    "+2%, then +1%": ([0, 15], [0.02, 0.01]),
    "+4%, -4%, then +2%": ([0, 10, 20], [0.04, -0.04, 0.02]),
}


def coverage(starts: list[int], slopes: list[float], events: int, draws: int) -> tuple[float, float, float]:
    """The shares with the right number of joinpoints, of their segments covered, and of all averages covered."""
    dice = np.random.default_rng(0)
    curve = np.maximum(YEARS[:, None] - starts, 0) @ np.diff(slopes, prepend=0)
    right, segments, averages = 0, [], []
    for counts in dice.poisson(events * np.exp(curve), (draws, len(YEARS))):
        fit = fit_segments(YEARS, np.log(counts), counts, MOST_JOINPOINTS, 0.95)
        averages.append(fit.mean_slope.lower <= curve[-1] / YEARS[-1] <= fit.mean_slope.upper)
        if len(fit.slopes) == len(slopes):
            right += 1
            segments += [own.lower <= slope <= own.upper for own, slope in zip(fit.slopes, slopes, strict=True)]
    return right / draws, float(np.mean(segments)), float(np.mean(averages))


if __name__ == "__main__":
    for name, truth in TRUTHS.items():
        for events in (100, 1000):
            shares = " | ".join(f"{share:.0%}" for share in coverage(*truth, events, 1000))
            print(f"| {name} | {events:,} | {shares} |")
