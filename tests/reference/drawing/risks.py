"""Draws an analysis of risks."""

from reference.drawing.conditions import condition


def scale_and_offset(drawn):
    """A time scale, and about what it reads when the season begins."""
    study, choices = drawn.study, [(None, 0), (None, 0)]
    choices.append(("age", drawn.pick([0, 12] if drawn.unit else [7290, 7630])))
    if "calendar" in study["scales"] and "start" in study["time"]:
        choices.append(("calendar", 0))
    since = study["scales"].get("since")
    if since and (since.get("first") or not since.keys() & {"at", "started", "stopped"}):
        choices.append(("since", 0))
    return drawn.pick(choices)


def risk(drawn):
    fixed = [name for name, exposure in drawn.study["exposures"].items() if exposure.get("at_entry")]
    splits = ["sex", *drawn.study["scales"], *fixed]
    scale, offset = scale_and_offset(drawn)
    start = offset + drawn.pick([0, 0, 0, 1, 10, 41, 9.5 if drawn.inclusive or drawn.timestamps else 9])
    return {
        "kind": "risk",
        "by": [split for split in splits if drawn.chance(6)],
        "unit": drawn.unit or "days",
        "times": sorted({start + max(1, drawn.offset()) for _ in range(4)}),
        **({"scale": scale} if scale else {}),
        **({"start": start} if start else {}),
        **drawn.some(4, method="proportion", where=lambda: condition(drawn, splits)),
    }
