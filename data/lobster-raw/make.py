"""Draw this folder's simulated tables: python data/lobster-raw/make.py"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import fishbayes as fb
from fishbayes.io import write_csv
from fishbayes.summary import SIMULATED

# Area in km2, and density relative to the mean.
STRATA = {"shoal": (300, 1.8), "middle": (900, 1.0), "deep": (800, 0.7)}
TOWS_IN_A_STRATUM = 4
CATCHABILITY = 3e-4
AREA_SHARES = {"north": 0.7, "south": 0.3}


def sample(numbers: xr.DataArray, count: int, rng: np.random.Generator) -> pd.DataFrame:
    cells = numbers.rename(size="length").to_series()
    drawn = pd.Series(rng.multinomial(count, cells / cells.sum()), cells.index, name="number")
    return drawn[drawn > 0].reset_index()


def tagging(biology: fb.biology.Biology, rng: np.random.Generator) -> pd.DataFrame:
    parts = []
    for sex, increment in biology.growth.increment:
        length = rng.integers(45, 135, 200)
        moults = rng.choice([0, 1, 2], len(length), p=[0.02, 0.95, 0.03])
        grown = length.astype(float)
        for moult in (1, 2):
            grown += (moults >= moult) * rng.normal(increment.mean(grown), increment.sd)
        days = rng.integers(60, 375, len(length))
        columns = {"length": length, "increment": (grown - length).round(), "days_at_liberty": days}
        parts.append(pd.DataFrame({"sex": sex, **columns}))
    return pd.concat(parts)


def tows(census: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
    parts = []
    for year in census["year"].to_numpy():
        numbers = census["abundance"].sel(year=year, size=slice(65, None)).isel(season=0)
        for stratum, (area, density) in STRATA.items():
            for tow in range(1, TOWS_IN_A_STRATUM + 1):
                patch = rng.lognormal(0, 0.5) * (rng.random() > 0.1)
                count = rng.poisson(CATCHABILITY * numbers.sum().item() * density * patch)
                caught = sample(numbers, count, rng) if count else pd.DataFrame({"number": [0]})
                parts.append(caught.assign(year=year, stratum=stratum, stratum_area=area, tow=tow))
    columns = ["year", "stratum", "stratum_area", "tow", "sex", "length", "number"]
    return pd.concat(parts)[columns]


def fishery(census: xr.Dataset, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    landings, samples = [], []
    for year in census["year"].to_numpy():
        for month in range(1, 13):
            catch = census["catch"].sel(year=year).isel(season=(month - 1) // 3)
            weight = (catch * census["weight"]).sum().item() / 3
            for area, share in AREA_SHARES.items():
                cell = {"year": year, "month": month, "statistical_area": area}
                landings.append(cell | {"weight": round(weight * share, 1)})
                if rng.random() < (0.6 if month > 6 else 0.1):
                    samples.append(sample(catch, 30, rng).assign(**cell))
    landed = pd.DataFrame(landings)
    landed.loc[[41, 130], "month"] = None
    landed.loc[[86, 187], "statistical_area"] = None
    return landed, pd.concat(samples)[[*cell, "sex", "length", "number"]]


def main() -> None:
    rng, stock = np.random.default_rng(1), fb.biology.simulate("assessment-I", years=8)
    landings, samples = fishery(stock.recorded, rng)
    tables = {"tagging": tagging(stock.biology, rng), "tows": tows(stock.census, rng)}
    for name, table in (tables | {"landings": landings, "samples": samples}).items():
        labelled = table.assign(stock="GOM", caveat=SIMULATED)
        write_csv(labelled, Path(__file__).with_name(f"{name}.csv"))


if __name__ == "__main__":
    main()
