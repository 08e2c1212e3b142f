"""An invented stock of four ages, with two fleets, gaps, zeros and an index of biomass."""

import numpy as np
import pandas as pd

import fishbayes as fb

YEARS, AGES = np.arange(2001, 2009), np.arange(1, 5)


def at_age(seed, typical, name, years=YEARS, ages=AGES, **labels):
    rng = np.random.default_rng(seed)
    values = (typical * rng.lognormal(0, 0.3, (len(years), len(ages)))).round(2)
    index = pd.MultiIndex.from_product([years, ages], names=["year", "age"])
    return pd.DataFrame({name: values.ravel()}, index).reset_index().assign(**labels)


def tables():
    trawl = at_age(1, np.array([20, 90, 60, 40]), "catch", fleet="trawl")
    trawl.loc[4, "catch"] = 0
    net = at_age(2, np.array([10, 25, 20]), "catch", ages=AGES[1:], fleet="net")
    net.loc[net["year"] == 2004, "catch"] = 0
    spring = at_age(3, np.array([50, 30, 12, 8]), "index", [*YEARS, 2009], survey="spring")
    spring.loc[[6, 7], "index"] = 0, np.nan
    autumn = at_age(4, np.array([9, 4]), "index", YEARS[2:], AGES[:2], survey="autumn")
    eggs = {"survey": "eggs", "year": YEARS[3:], "index": [51, 40, 47, 62, 55], "cv": 0.2}
    biology = at_age(5, np.array([0.2, 0.7, 1.4, 2.5]), "weight")
    by_age = {"maturity": [0, 0.4, 0.9, 1], "natural_mortality": [0.5, 0.3, 0.2, 0.2]}
    biology = biology.assign(**{name: np.tile(v, YEARS.size) for name, v in by_age.items()})
    return {
        "catch": pd.concat([trawl, net]),
        "indices": pd.concat([spring.assign(timing=0.2), autumn.assign(timing=0.8)]),
        "total_indices": pd.DataFrame(eggs).assign(measures="spawning biomass", timing=0.3),
        "biology": biology.assign(f_before_spawning=0.2, m_before_spawning=0.3),
    }


def data(**changed):
    given = {name: table for name, table in (tables() | changed).items() if table is not None}
    return fb.read_age_data(**given, catch_units="thousands")


def model(**settings):
    return fb.CatchAtAgeModel(data(), **settings)
