"""The simulated tables of the bundled examples that are not claims."""

import numpy as np
import polars as pl

_DAY = np.timedelta64(1, "D")


def cancer_registry(seed: int) -> dict[str, pl.DataFrame]:
    """Cases from 2000 to 2019, and an aging population on 1 January, with a column for each year.

    At any age, lung cancer rises by 3% a year until 2010 and then falls by 4%. Colon cancer does not change.
    """
    random, years, ages = np.random.default_rng(seed), np.arange(2000, 2021), np.arange(0, 90, 5)
    sizes = 60_000 * np.exp(-((ages[:, None] / (72 + 0.5 * (years - 2000))) ** 4))
    bands = [f"{age}-{age + 4}" for age in ages[:-1]] + ["85+"]
    counts = {str(year): size.round().astype(int) for year, size in zip(years, sizes.T, strict=True)}
    population = pl.concat(pl.DataFrame({"sex": sex, "age": bands, **counts}) for sex in ("female", "male"))
    lung = 1.03 ** np.minimum(years[:-1] - 2010, 0) * 0.96 ** np.maximum(years[:-1] - 2010, 0)
    base = (sizes[:, 1:] + sizes[:, :-1]) / 2 * (2e-3 * ((ages + 2.5) / 70) ** 5)[:, None]
    cases = []
    for site, sex, expected in (
        *(("lung", sex, base * lung * ratio) for sex, ratio in (("female", 0.7), ("male", 1.2))),
        *(("colon", sex, base * 0.6) for sex in ("female", "male")),
    ):
        age, year = np.unravel_index(np.repeat(np.arange(expected.size), random.poisson(expected).ravel()), base.shape)
        day = (years[year] - 1970).astype("datetime64[Y]") + random.integers(0, 365, len(age)) * _DAY
        columns = {"diagnosed": day, "sex": sex, "age": ages[age] + random.integers(0, 5, len(age)), "site": site}
        stage = random.choice(["local", "regional", "distant"], len(age), p=[0.3, 0.3, 0.4])
        cases.append(pl.DataFrame(columns | {"stage": stage}))
    return {"cases": pl.concat(cases).sort("diagnosed", maintain_order=True), "population": population}


def vaccination(seed: int, children: int = 40_000, ratio: float = 3) -> dict[str, pl.DataFrame]:
    """Children in their second year, most of whom get a vaccine that multiplies seizures on days 7 to 14 by `ratio`.

    Seizures become rarer with age. Frail children have eight times as many, and are less often vaccinated.
    """
    random, ids = np.random.default_rng(seed), np.arange(1, children + 1)
    born = np.datetime64("2018-01-01") + random.integers(0, 730, children) * _DAY
    frail = random.random(children) < 0.15
    vaccinated, shot = random.random(children) < np.where(frail, 0.3, 0.9), 380 + random.integers(0, 200, children)
    # Drawn at the highest rate, and then thinned.
    ceiling = max(ratio, 1)
    child = np.repeat(np.arange(children), random.poisson(0.03 * ceiling * np.where(frail, 8, 1)))
    age = random.integers(366, 731, len(child))
    in_window = vaccinated[child] & (age - shot[child] >= 7) & (age - shot[child] <= 14)
    kept = random.random(len(child)) * ceiling < np.where(in_window, ratio, 1) * np.where(age < 548, 1, 0.6)
    return {
        "children": pl.DataFrame({"id": ids, "born": born, "first_day": born + 366, "last_day": born + 730}),
        "doses": pl.DataFrame({"id": ids, "given": born + shot}).filter(vaccinated),
        "seizures": pl.DataFrame({"id": ids[child], "admitted": born[child] + age}).filter(kept),
    }


def late_treatment(seed: int, persons: int = 20_000, ratio: float = 1) -> dict[str, pl.DataFrame]:
    """Patients, some of whom start a drug months or years after diagnosis. It multiplies their death rate by `ratio`.

    Those with severe disease die three times as fast, and start the drug twice as fast.
    """
    random = np.random.default_rng(seed)
    diagnosed = np.datetime64("2015-01-01") + random.integers(0, 3 * 365, persons) * _DAY
    severe, end = random.random(persons) < 0.3, np.datetime64("2021-12-31")
    start, life = random.exponential(np.where(severe, 1500, 3000)), random.exponential(np.where(severe, 1200, 3600))
    life = np.where(life > start, start + (life - start) / ratio, life)
    started, died = (diagnosed + days.astype(np.int64) * _DAY for days in (np.ceil(start), life))
    last = np.minimum(died, end)
    columns = {"id": np.arange(1, persons + 1), "severity": np.where(severe, "severe", "mild"), "diagnosed": diagnosed}
    patients = pl.DataFrame(columns | {"started": started, "died": died, "last_seen": last})
    return {
        "patients": patients.with_columns(
            pl.when(pl.col(n) <= pl.col("last_seen")).then(n) for n in ("started", "died")
        )
    }
