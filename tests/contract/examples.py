"""Small models of every kind, each with its options at work. A kind that has none here is tested
on its first shipped example, so a new model meets the contract unasked."""

from functools import cache

import numpy as np
import pandas as pd

import fishbayes as fb
from ages import small_stock as aged_stock
from catch_survey.forward import simulate
from fishbayes.inference.registry import MODELS
from fishbayes.io import read_toml
from fishbayes.summary import SOLE_SURVEY
from size import small_stock

YEARS = np.arange(2001, 2011)
CATCH = np.array([10.0, 14, 0, 22, 30, 26, 21, 18, 19, 16])
INDEX = np.array([9.1, 8.4, 8.8, 7.7, 6.0, 5.1, 5.5, 5.9, 5.2, 6.1])


def catch_survey(**settings):
    table, _ = simulate(1, years=7, surveys={"trawl": (0.02, 0.4)}, closed=[2])
    given = {"natural_mortality": 0.2, "q_ratio": 0.7} | settings
    return fb.CatchSurveyModel(fb.read_catch_survey(table), **given)


def production(covariates=(), **settings):
    table = pd.DataFrame({"year": YEARS, "catch": CATCH, "cpue": INDEX, "sst": np.sin(YEARS)})
    return fb.SurplusProductionModel(fb.read_production(table, covariates=covariates), **settings)


def recruitment(**settings):
    table = pd.DataFrame({"year": YEARS, "recruits": INDEX, "spawners": CATCH + 9, "cv": 0.1})
    return fb.RecruitmentModel(table, **settings)


def replacement_ratio():
    table = pd.DataFrame({"year": range(1991, 2011), "catch": np.tile(CATCH + 5, 2)})
    data = fb.indicators.read_catch_index(table.assign(index=np.append(INDEX, INDEX[::-1])))
    return fb.indicators.ReplacementRatioModel(data)


def around(median):
    return fb.Prior.lognormal(median=median, cv=0.05)


#: The first of each kind has the defaults.
EXAMPLES = {
    "catch-survey": {
        "plain": catch_survey,
        "a curve and noise": lambda: catch_survey(
            recruitment="ricker", spawner_lag=1, process_error=True, natural_mortality_walk=True
        ),
        "a pulse and unlike stages": lambda: catch_survey(
            catch_timing=0.3,
            recruit_selectivity=0.4,
            recruit_natural_mortality=around(0.6),
            survey_interval={"default": 1.0, 2003: 0.8},
        ),
        "extreme rates": lambda: catch_survey(
            natural_mortality=2.5, priors={"mean_fishing_mortality": around(6)}
        ),
    },
    "surplus-production": {
        "plain": production,
        "catch error": lambda: production(catch_cv=0.2, shape="estimated"),
        "changing productivity": lambda: production(
            ["sst"], process_rho="estimated", productivity_walk=True, productivity_blocks=[2006]
        ),
        "indices as they are": lambda: production(
            survey_timing={SOLE_SURVEY: 0.5},
            effort_creep={SOLE_SURVEY: around(0.02)},
            hyperstability={SOLE_SURVEY: around(0.7)},
            catchability_walk=[SOLE_SURVEY],
        ),
        "extreme rates": lambda: production(
            shape="fox", priors={"growth_rate": around(1.4), "msy_over_catch": around(0.95)}
        ),
    },
    "size-structured": {
        "plain": small_stock.model,
        "a crab fishery": small_stock.crab,
        "a curve and a closure": lambda: small_stock.model(
            {"catch": small_stock.tables()["catch"].eval("catch = catch * (year != 2003)")},
            recruitment="ricker",
            spawner_lag=1,
            moult_mortality=0.05,
        ),
        "extreme rates": lambda: small_stock.crab(
            natural_mortality=2.5,
            max_exploitation=0.8,
            priors={"mean_fishing_mortality": around(6), "mean_recruits": around(0.3)},
        ),
    },
    "age-structured": {
        "plain": aged_stock.model,
        "a curve and compositions": lambda: aged_stock.model(
            recruitment="beverton-holt",
            observations="compositions",
            fishing="separable",
            natural_mortality_multiplier=around(1.2),
        ),
        "extreme rates": lambda: aged_stock.model(
            natural_mortality=2.5,
            process_sd=0.5,
            priors={"initial_fishing_mortality": around(2), "initial_fishing_sd": around(0.2)},
        ),
    },
    "recruitment": {
        "plain": recruitment,
        "a curve": lambda: recruitment(recruitment="beverton-holt", spawner_lag=1),
    },
    "replacement-ratio": {"plain": replacement_ratio},
}


def shipped(kind):
    specs = sorted(fb.example_path("lobster").parent.glob("*/assessment.toml"))
    first = next(spec for spec in specs if read_toml(spec).get("model") == kind)
    return {first.parent.name: lambda: fb.read_assessment(first).model}


@cache
def of_kind(kind):
    return EXAMPLES.get(kind) or shipped(kind)


def cases(kinds=MODELS):
    return [(kind, name) for kind in kinds for name in of_kind(kind)]
