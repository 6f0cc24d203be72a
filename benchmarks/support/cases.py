"""Real and messy frames, each with outcomes that are not in it, so that no design sees them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from .frames import MissingData, read

N_NOISES = 10


@dataclass(frozen=True)
class Case:
    """A frame as a user would pass it, and what is later measured on its rows."""

    frame: pd.DataFrame
    outcomes: pd.DataFrame  # columns of one name are replicates, and are pooled
    n: int  # the sample size, in clusters if there are any
    cluster: str | None = None
    spread: tuple[str, ...] | None = None  # coordinates
    domain: str | None = None  # a category with a few levels


def _case(frame, n, *, linear, positive, share, extreme, **roles):
    """The five kinds of outcome. The rare event is being in the top twentieth of ``extreme``."""
    columns = {
        "linear": linear,
        "logarithm": np.log(positive),
        "share": share,
        "rare event": pd.Series(extreme).rank(method="first", pct=True) > 0.95,
    }
    values = np.column_stack([np.asarray(own, float) for own in columns.values()])
    # One fixed column of noise suits one design better than another by chance.
    noise = np.random.default_rng(1).normal(size=(len(frame), N_NOISES))
    outcomes = pd.DataFrame(np.hstack([values, noise]), columns=[*columns, *["noise"] * N_NOISES])
    outcomes["rare event"] = outcomes["rare event"].astype(bool)  # numbers may be an amount
    return Case(frame.reset_index(drop=True), outcomes, n, **roles)


def _municipalities(rows, columns, n, **roles):
    households = rows["H00PTOT"]
    return _case(
        rows[columns or [name for name in rows if not name.startswith("H00")]],
        n,
        linear=households,
        positive=households,
        share=rows["H00P01"] / households,
        extreme=rows["H00P04"] / households,
        **roles,
    )


def canton():
    """The 171 municipalities of Zurich, with their population alone. The city is dominant."""
    return _municipalities(read("swiss").query("CT == 1"), ["POPTOT"], 40)


def wide_canton():
    """The same rows with 17 columns, of which some are ids, constant or collinear."""
    return _municipalities(read("swiss").query("CT == 1"), None, 40)


def swiss():
    """All 2,896 municipalities, with the same skewed columns."""
    return _municipalities(read("swiss"), None, 200, domain="REG")


def belgian():
    """589 municipalities, with names and codes."""
    rows = read("belgian")
    taxes = ["TaxableIncome", "Totaltaxation", "averageincome", "medianincome"]
    return _case(
        rows.drop(columns=taxes),
        100,
        linear=rows["TaxableIncome"],
        positive=rows["TaxableIncome"],
        share=rows["Totaltaxation"] / rows["TaxableIncome"],
        extreme=rows["medianincome"],
    )


def _schools(rows, n, **roles):
    return _case(
        rows.drop(columns=["api00", "api.stu", "awards", "sch.wide"]),
        n,
        linear=rows["api00"],
        positive=rows["api.stu"],
        share=rows["awards"] == "Yes",
        extreme=rows["api00"] - rows["api99"],
        **roles,
    )


def schools():
    """6,194 schools, with ids, county names and missing values."""
    return _schools(read("schools"), 300, domain="stype")


def districts():
    """The schools of two counties, in about 50 districts of very unequal size."""
    rows = read("schools").query("cname in ['Alameda', 'Fresno']")
    return _schools(rows, 20, cluster="dnum", domain="stype")


def liver():
    """418 patients, of whom a quarter lack half of the columns."""
    rows = read("pbc")
    return _case(
        rows.drop(columns=["time", "status", "albumin", "trt"]),
        100,
        linear=rows["albumin"],
        positive=rows["time"],
        share=rows["status"] == 2,
        extreme=-rows["time"],
        domain="sex",
    )


def meuse():
    """155 soil samples, with coordinates and rare kinds of land use."""
    rows = read("meuse")
    return _case(
        rows.drop(columns=["cadmium", "copper", "lead", "zinc"]),
        40,
        linear=rows["lead"],
        positive=rows["zinc"],
        share=rows["copper"] / (rows["copper"] + rows["lead"]),
        extreme=rows["cadmium"],
        spread=("x", "y"),
    )


def _made_up(frame, size, rng, n, shared=0.0, **roles):
    """Outcomes that depend on ``size``, and on an effect that a cluster's rows share."""
    level = np.log(size) + shared

    def noisy(scale):
        return level + rng.normal(scale=scale, size=len(frame))

    return _case(
        frame,
        n,
        linear=size * (1 + 0.1 * noisy(1)),
        positive=np.exp(noisy(0.3)),
        share=1 / (1 + np.exp(-noisy(0.5))),
        extreme=noisy(2),
        **roles,
    )


def giant():
    """Made up: 150 firms, of which one is as large as half of the others together."""
    rng = np.random.default_rng(0)
    size = rng.lognormal(sigma=0.7, size=150)
    size[40] = size.sum() / 2
    return _made_up(pd.DataFrame({"size": size}), size, rng, 40)


def messy():
    """Made up: 600 sites with ids, rare levels, dates and a column that is 98% missing."""
    rng, n = np.random.default_rng(0), 600
    size = rng.lognormal(size=n)
    frame = pd.DataFrame(
        {
            "id": 10**9 + np.arange(n),
            "name": [f"site {k}" for k in range(n)],
            "size": size,
            "kind": np.array(list("abcdefgh"))[np.minimum(rng.geometric(0.55, n), 8) - 1],
            "zone": rng.choice(["north", "south"], n),
            "day": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(999, size=n), "D"),
            "rare": np.where(rng.random(n) < 0.02, rng.normal(7, size=n), np.nan),
            "east": rng.random(n),
            "north": rng.random(n),
        }
    )
    slope = frame["east"].to_numpy() - 0.5
    return _made_up(frame, size, rng, 80, slope, spread=("east", "north"), domain="zone")


def few_clusters():
    """Made up: 24 villages of lognormal size, each with an effect of its own."""
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(24), np.ceil(rng.lognormal(2.5, 0.9, 24)).astype(int))
    size = rng.lognormal(sigma=0.5, size=len(village))
    frame = pd.DataFrame({"village": village, "size": size, "age": rng.uniform(20, 80, len(size))})
    return _made_up(frame, size, rng, 12, rng.normal(0, 0.3, 24)[village], cluster="village")


CASES = {
    make.__name__: cache(make)
    for make in (
        *(canton, wide_canton, swiss, belgian, schools, districts, liver, meuse),
        *(giant, messy, few_clusters),
    )
}


def available(names=None):
    """The names and the cases, without those whose public data are not at hand."""
    for name in names or CASES:
        try:
            yield name, CASES[name]()
        except MissingData as reason:
            print(f"Left out {name}: {reason}.")
