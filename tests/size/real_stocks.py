"""Two real stocks in the public input format. Their data cannot be shipped, so this converts them.

python tests/size/real_stocks.py REFERENCE OUT        writes OUT/northern-shrimp, OUT/red-king-crab
python tests/size/real_stocks.py REFERENCE OUT FIT    compares a stored crab fit with GMACS
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fishbayes as fb

SHRIMP_SPEC = """
title = "Gulf of Maine northern shrimp"
model = "size-structured"

[data]
stock = "northern shrimp"
bins = { first = 10, width = 1, count = 25 }
# The second half of the year is split, so that the September survey starts a season.
seasons = [0.5, 0.2, 0.3]
# The highest mode among asymptotes of 29 to 35.2 and 0.9 to 1.3 times the starting values of k.
growth = { asymptote = 31, k = [0.345, 0.46, 0.46], cv = 0.2 }
at_size = "at_size.csv"
units = { abundance = "millions", weight = "tonnes" }

[settings]
natural_mortality = { distribution = "lognormal", median = 0.5, cv = 0.3 }
moult_mortality = 0
# The survey fell thirtyfold in these two years.
mortality_blocks = ["2012-2013"]
catch_cv = 0.12
recruit_seasons = [0, 0, 1]
recruit_sizes = [0.8, 0.1, 0.1]
composition_likelihood = "dirichlet-multinomial"

[settings.sources]
survey = { extra_sd = true }
"fleet 1" = { selectivity = "logistic" }
"fleet 2" = { selectivity = "logistic" }
"fleet 3" = { selectivity = "logistic" }
"""
CRAB_SPEC = """
title = "Bristol Bay red king crab"
model = "size-structured"

[data]
stock = "red king crab"
bins = { first = 65, width = 5, count = 20 }
# They start with the survey, the pot fishery, the bycatch fisheries and mating.
seasons = [0.3, 0.2, 0.194, 0.306]
growth = "growth.csv"
at_size = "at_size.csv"
legal_sizes = "legal_sizes.csv"
catch_in = "weight"
indices_in_weight = ["NMFS_Trawl", "BSFRF"]
units = { abundance = "millions", weight = "thousand tonnes" }

[settings]
natural_mortality = { distribution = "lognormal", median = 0.18, cv = 0.3 }
moult_mortality = 0
mortality_blocks = ["1980-1984"]
recruit_sizes = [0.25, 0.3, 0.22, 0.13, 0.07, 0.03]
composition_likelihood = "dirichlet-multinomial"

[settings.sources]
NMFS_Trawl = { extra_sd = true }
BSFRF = { extra_sd = true }
retained = { selectivity = "logistic" }
bycatch = { selectivity = "logistic" }
"""
CRAB_SEASON_LENGTHS = {1: 0.3, 2: 0.2, 3: 0.194, 4: 0.306}
CRAB_LEGAL_SIZE, MATING_SEASON = 135, 4


def write(folder, spec, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "assessment.toml").write_text(spec.lstrip())
    return folder


def northern_shrimp(source, folder):
    def read(name):
        table = pd.read_csv(source / f"{name}.csv").rename(columns={"lower_mm": "size"})
        if "fleet" in table:
            table["fleet"] = "fleet " + table["fleet"].astype(str)
        return table

    catch, index = read("catch"), read("survey_index").assign(survey="survey", season=3)
    landed = read("catch_at_size").merge(catch[["year", "fleet", "ess"]])
    surveyed = read("survey_at_size").merge(index[["year", "survey", "season", "ess"]])
    compositions = pd.concat(
        [
            landed.rename(columns={"fleet": "source", "catch_millions": "number"}),
            surveyed.rename(columns={"survey": "source", "index": "number"}),
        ]
    ).rename(columns={"ess": "sample_size"})
    # Shrimp change sex as they grow, so the females are the mature stock.
    at_size = read("proportion_female").merge(read("biology_by_year"))
    at_size = at_size[["year", "size"]].assign(
        weight=np.exp(at_size["log_a"]) * (at_size["size"] + 0.5) ** at_size["b"],
        maturity=at_size["proportion"],
        mortality_multiplier=at_size["m_year_multiplier"],
    )
    return write(
        folder,
        SHRIMP_SPEC,
        catch=catch[["year", "season", "fleet"]].assign(catch=catch["catch_millions"]),
        indices=index[["survey", "year", "season", "index", "cv"]],
        compositions=compositions[["source", "year", "season", "size", "number", "sample_size"]],
        at_size=at_size,
    )


def red_king_crab(source, folder):
    def read(name):
        return pd.read_csv(source / f"{name}.csv")

    index = read("index").rename(columns={"fleet": "survey"})
    limits = [("retained", CRAB_LEGAL_SIZE, None), ("male discards", 0, CRAB_LEGAL_SIZE)]
    return write(
        folder,
        CRAB_SPEC,
        catch=_crab_deaths(read("catch")),
        indices=index[["survey", "year", "season", "sex", "index", "cv"]],
        compositions=_crab_compositions(read("size_comp")),
        growth=_crab_growth(read("growth_given_moult"), read("expected_moult_probability")),
        at_size=_crab_at_size(read),
        legal_sizes=pd.DataFrame(limits, columns=["fleet", "minimum", "maximum"]),
    )


def _crab_deaths(catch):
    """Landings and dead discards in thousand tonnes. Years without a record count as zero."""
    series = catch.pivot(index="year", columns="series", values="catch") / 1000
    dying = catch.groupby("series")["discard_mortality"].first()
    fleets = {
        ("retained", 2, "male"): series[1],
        ("male discards", 2, "male"): (series[2] - series[1]).clip(lower=0) * dying[2],
        ("female discards", 2, "female"): series[3] * dying[3],
        ("bycatch", 3, "all"): (series[[4, 5, 6, 7]] * dying).sum(axis=1),
    }
    deaths = pd.concat(fleets, names=["fleet", "season", "sex"]).fillna(0)
    return deaths.rename("catch").reset_index()


def _crab_compositions(rows):
    """Each sex is a sample of its own, whose size is its share of the joint sample."""
    sources = {
        1: ("retained", 2),
        2: ("male discards", 2),
        3: ("female discards", 2),
        4: ("bycatch", 3),
        7: ("NMFS_Trawl", 1),
        8: ("BSFRF", 1),
    }
    legal_in_total = (rows["series"] == 2) & (rows["lower_mm"] >= CRAB_LEGAL_SIZE)
    rows = rows[rows["series"].isin(sources) & ~legal_in_total]
    share = rows.groupby(["series", "year", "sex"])["proportion"].transform("sum")
    rows = rows.assign(size=rows["lower_mm"], sample_size=(rows["n_sample"] * share).round(2))
    rows[["source", "season"]] = rows["series"].map(sources).tolist()
    return rows[["source", "year", "season", "sex", "size", "proportion", "sample_size"]]


def _by_size(wide, keys, size, value):
    long = wide.melt(keys, wide.filter(regex=r"^L\d").columns, size, value)
    return long.assign(**{size: long[size].str[1:].astype(int)})


def _crab_growth(given_moult, moulting):
    """GMACS's estimates. Males moult less often from 1980, and females have three blocks."""
    blocks = pd.DataFrame(
        [("male", 1, 1975), ("male", 1, 1980)]
        + [("female", block, year) for block, year in enumerate([1975, 1983, 1994], start=1)],
        columns=["sex", "block", "year"],
    )
    given_moult = given_moult.rename(columns={"from_lower_mm": "from_size"})
    rows = _by_size(given_moult, ["sex", "block", "from_size"], "to_size", "grows").merge(blocks)
    rows = rows.merge(_by_size(moulting, ["sex", "year"], "from_size", "moults"))
    stays = (rows["from_size"] == rows["to_size"]) * (1 - rows["moults"])
    rows = rows.assign(season=4, probability=(rows["moults"] * rows["grows"] + stays).clip(0, 1))
    return rows[["year", "season", "sex", "from_size", "to_size", "probability"]]


def _crab_at_size(read):
    weight = _by_size(read("weight_at_size").query("year == 1975"), ["sex"], "size", "weight")
    biology = weight.assign(weight=weight["weight"] * 1000).merge(
        _by_size(read("maturity"), ["sex"], "size", "maturity")
    )
    # The pot fishery's date moves, and with it the share of the year's deaths that come before it.
    shares = read("season_fraction_of_M").set_index("year")[["season2", "season4"]]
    timing = shares.set_axis([1, 2], axis=1).melt(var_name="season", ignore_index=False)
    timing["mortality_multiplier"] = timing.pop("value") / timing["season"].map(CRAB_SEASON_LENGTHS)
    return pd.concat([biology, timing.reset_index()]).astype({"year": "Int64", "season": "Int64"})


def mature_male_biomass(fit, source):
    """Thousand tonnes at mating, by year, from the fit and from GMACS."""
    draws = fit.point or fit.posterior.isel(draw=slice(None, None, 10))
    at_mating = fit.model.by_season(draws)["mature_biomass"].sel(season=MATING_SEASON)
    ours = at_mating.sel(series="red king crab male").median(["chain", "draw"]).to_series()
    theirs = pd.read_csv(source / "expected_summary.csv", index_col="year")["ssb"] / 1000
    return pd.DataFrame({"fishbayes": ours, "GMACS": theirs})


if __name__ == "__main__":
    reference, out, *fitted = map(Path, sys.argv[1:])
    northern_shrimp(reference / "northern-shrimp", out / "northern-shrimp")
    red_king_crab(reference / "red-king-crab", out / "red-king-crab")
    for path in fitted:
        both = mature_male_biomass(fb.load_fit(path), reference / "red-king-crab")
        ratio = both["fishbayes"] / both["GMACS"]
        print(
            f"Correlation {both.corr().iloc[0, 1]:.3f}, logs {np.log(both).corr().iloc[0, 1]:.3f}"
        )
        print(
            f"Ratio to GMACS: median {ratio.median():.2f}, {ratio.min():.2f} to {ratio.max():.2f}"
        )
