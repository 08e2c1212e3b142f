"""Three real stocks in the public input format. They cannot be shipped, so this converts them.

python tests/size/real_stocks.py REFERENCE OUT            writes a folder in OUT for each stock
python tests/size/real_stocks.py REFERENCE STOCK FIT      compares a stored crab fit with GMACS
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
recruitment = "autoregressive"
recruit_seasons = [0, 0, 1]
recruit_sizes = [0.8, 0.1, 0.1]
composition_likelihood = "dirichlet-multinomial"

[settings.sources]
survey = { extra_sd = true }
"fleet 1" = { selectivity = "logistic" }
"fleet 2" = { selectivity = "logistic" }
"fleet 3" = { selectivity = "logistic" }
"""
RED_SPEC = """
title = "Bristol Bay red king crab"
model = "size-structured"

[data]
stock = "red king crab"
bins = { first = 65, width = 5, count = 20 }
# They start with the survey, the pot fishery, the bycatch fisheries and mating.
season_lengths = "season_lengths.csv"
growth = "growth.csv"
at_size = "at_size.csv"
legal_sizes = "legal_sizes.csv"
catch_in = "weight"
indices_in_weight = ["NMFS_Trawl", "BSFRF"]
units = { abundance = "thousands", weight = "tonnes" }

[settings]
natural_mortality = { distribution = "lognormal", median = 0.23, cv = 0.04 }
moult_mortality = 0
mortality_by = "sex"
mortality_blocks = ["1980-1984"]
recruitment = "autoregressive"
recruitment_by_sex = true
recruit_sizes = [0.25, 0.3, 0.22, 0.13, 0.07, 0.03]
mature_biomass_season = 4

[settings.sources.pot]
selectivity = "logistic"
by_sex = true
retention = "logistic"
retention_blocks = ["2005-2023"]
discard_mortality = 0.2

[settings.sources.NMFS_Trawl]
selectivity_blocks = ["1975-1981"]
catchability = { distribution = "lognormal", median = 0.896, cv = 0.033 }

[settings.sources]
BSFRF = { catchability = 1, extra_sd = true }
trawl = { selectivity = "logistic", discard_mortality = 0.8 }
tanner = { selectivity = "logistic", discard_mortality = 0.25 }
fixed = { selectivity = "logistic", discard_mortality = 0.5 }

[status]
reference = "tier-3"
reference_years = "1983-2022"
"""
BLUE_SPEC = """
title = "St Matthew Island blue king crab"
model = "size-structured"

[data]
stock = "blue king crab"
bins = [90, 105, 120, 135]
# They start with the survey, the pot fishery and mating.
season_lengths = "season_lengths.csv"
sexes = "male"
growth = "growth.csv"
at_size = "at_size.csv"
legal_sizes = "legal_sizes.csv"
catch_in = "weight"
indices_in_weight = ["nmfs"]
units = { abundance = "thousands", weight = "tonnes" }

[settings]
natural_mortality = 0.23
moult_mortality = 0
mortality_blocks = ["1998"]
recruitment = "autoregressive"
recruit_sizes = [1]
initial_knots = 3
composition_likelihood = "robust"
mature_biomass_season = 3

[settings.sources]
pot = { selectivity = "free", selectivity_blocks = ["2009-2023"], discard_mortality = 0.2 }
trawl = { discard_mortality = 0.8 }
fixed = { discard_mortality = 0.5 }
nmfs = { selectivity = "free", catchability = 1 }
adfg = { selectivity = "free" }

[status]
reference = "tier-4"
reference_years = "1978-2023"
"""
RED_FLEETS = {1: "pot", 2: "pot", 3: "pot", 4: "trawl", 5: "tanner", 6: "tanner", 7: "fixed"}
RED_SAMPLES = {1: "pot", 2: "pot", 3: "pot", 4: "trawl", 5: "tanner", 6: "fixed"}
# From GMACS's seven seasons, of which three take no time, to four.
RED_SEASONS = {1: 1, 3: 2, 5: 3}
RED_LEGAL_SIZE = 135
#: GMACS's name for each reference point, by stock.
GMACS = {
    "blue-king-crab": {
        "b_msy": "BMSY_proxy_t",
        "b_ratio": "B2024_over_BMSY",
        "f_ofl": "FOFL",
        "ofl": "OFL_total_t",
    },
    "red-king-crab": {
        "b_msy": "b35_tonnes",
        "b_ratio": "b_2024_over_b35",
        "f_msy": "f35_pot_fully_selected",
        "f_ofl": "f_ofl_pot_fully_selected",
        "ofl": "ofl_total_tonnes",
    },
}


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


def blue_king_crab(source, folder):
    """Catches, seasons and the pot fishery's sizes come from the assessment's own data file."""

    def read(name):
        return pd.read_csv(source / f"{name}.csv")

    lines = [
        line.split("#")[0].split()
        for line in (source / "original_data.dat").read_text().splitlines()
    ]
    rows = [[float(cell) for cell in cells] for cells in lines if cells and cells[0][0].isdigit()]
    wide = np.array([row for row in rows if len(row) == 11 and row[0] > 1900])
    is_sample = wide[:, 6] == 0
    caught, pots = wide[~is_sample], wide[is_sample & (wide[:, 2] == 1)]
    is_retained, years = caught[:, 6] == 1, np.arange(1978, 2024)
    catch = pd.DataFrame(
        {
            "fleet": np.array(["pot", "trawl", "fixed"])[caught[:, 2].astype(int) - 1],
            "year": caught[:, 0].astype(int),
            "season": np.where(caught[:, 2] == 1, 2, 1),
            "type": np.where(is_retained, "retained", "discarded"),
            "catch": caught[:, 4] / np.where(is_retained, 1000, 1),
            "catch_in": np.where(is_retained, "numbers", "weight"),
            "cv": caught[:, 5],
        }
    )
    closed = pd.DataFrame({"year": np.setdiff1d(years, caught[is_retained, 0])})
    closed = closed.assign(fleet="pot", season=2, type="retained", catch=0)
    total = pd.DataFrame(pots[:, 8:], columns=[90, 105, 120]).assign(
        year=pots[:, 0], sample_size=pots[:, 7]
    )
    total = total.melt(["year", "sample_size"], var_name="size", value_name="proportion")
    surveyed = read("compositions").query("source in ['nmfs', 'adfg']").drop(columns="sex")
    shares = np.array([row for row in rows if len(row) == 5 and row[0] == 0])
    lengths = pd.DataFrame(shares[:, [1, 3, 4]], pd.Index(years, name="year"), [1, 2, 3])
    at_size = read("at_size").dropna(subset="size")[["year", "size", "weight", "maturity"]]
    return write(
        folder,
        BLUE_SPEC,
        catch=pd.concat([catch, closed]),
        indices=read("indices").query("survey in ['nmfs', 'adfg']"),
        compositions=pd.concat([total.assign(source="pot", season=2, type="total"), surveyed]),
        season_lengths=_long_seasons(lengths),
        growth=read("growth"),
        at_size=at_size,
        legal_sizes=pd.DataFrame({"fleet": ["pot"], "minimum": [120]}),
    )


def red_king_crab(source, folder):
    def read(name):
        return pd.read_csv(source / f"{name}.csv")

    index = read("index").rename(columns={"fleet": "survey"})
    lengths = read("season_fraction_of_M").set_index("year")[[f"season{n}" for n in (2, 4, 6, 7)]]
    weight = _by_size(read("weight_at_size").query("year == 1975"), ["sex"], "size", "weight")
    maturity = _by_size(read("maturity"), ["sex"], "size", "maturity")
    return write(
        folder,
        RED_SPEC,
        catch=_red_catch(read("catch")),
        indices=index[["survey", "year", "season", "sex", "index", "cv"]],
        compositions=_red_compositions(read("size_comp")),
        season_lengths=_long_seasons(lengths.set_axis([1, 2, 3, 4], axis=1)),
        growth=_crab_growth(read("growth_given_moult"), read("expected_moult_probability")),
        at_size=weight.assign(weight=weight["weight"] * 1000).merge(maturity),
        legal_sizes=pd.DataFrame({"fleet": ["pot"], "minimum": [RED_LEGAL_SIZE]}),
    )


def _long_seasons(lengths):
    return lengths.melt(var_name="season", value_name="length", ignore_index=False).reset_index()


def _red_catch(rows):
    """Years with only the Tanner crab fishery's effort, or no count of females, count as zero."""
    rows = rows.assign(fleet=rows["series"].map(RED_FLEETS), season=rows["season"].map(RED_SEASONS))
    rows["type"] = rows["type"].str.lower().replace({"all": "total"})
    keys = ["fleet", "season", "sex", "type", "cv"]
    by_year = rows.pivot(index="year", columns=keys, values="catch")
    gaps = by_year.ffill().notna() & by_year.bfill().notna()
    gaps["pot", 2, "Female", "total", 0.07] = True
    return by_year.mask(gaps & by_year.isna(), 0).unstack().dropna().rename("catch").reset_index()


def _red_compositions(rows):
    """Each sex is a sample of its own, whose size is its share of the joint sample."""
    share = rows.groupby(["series", "year", "sex"])["proportion"].transform("sum")
    rows = rows.assign(
        source=rows["series"].map(RED_SAMPLES).fillna(rows["fleet"]),
        season=rows["season"].map(RED_SEASONS),
        size=rows["lower_mm"],
        sample_size=(rows["n_sample"] * share).round(2),
    )
    return rows[["source", "year", "season", "sex", "type", "size", "proportion", "sample_size"]]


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


def mature_male_biomass(fit, source):
    """Tonnes at mating, by year, from the fit and from GMACS."""
    at_mating = (fit.point or fit.posterior)["mature_biomass"].isel(series=-1)
    published = pd.read_csv(source / "expected_summary.csv", index_col="year")
    ours, theirs = at_mating.median(["chain", "draw"]).to_series(), published.iloc[:, 0]
    return pd.DataFrame({"fishbayes": ours, "GMACS": theirs}).dropna()


def reference_points(fit, source):
    names = GMACS[source.name]
    published = pd.read_csv(source / "expected_reference_points.csv", index_col="quantity")
    ours = fb.status(fit).set_index("quantity").loc[list(names), ["estimate", "lower", "upper"]]
    ours["GMACS"] = published.loc[list(names.values()), "estimate"].to_numpy()
    return ours.assign(ratio=ours["estimate"] / ours["GMACS"])


STOCKS = {
    "northern-shrimp": northern_shrimp,
    "blue-king-crab": blue_king_crab,
    "red-king-crab": red_king_crab,
}

if __name__ == "__main__":
    reference, place, *fitted = map(Path, sys.argv[1:])
    for name, convert in () if fitted else STOCKS.items():
        convert(reference / name, place / name)
    for fit in map(fb.load_fit, fitted):
        both = mature_male_biomass(fit, reference / place)
        ratio = both["fishbayes"] / both["GMACS"]
        print(reference_points(fit, reference / place).round(3))
        print(f"Mature male biomass: correlation {both.corr().iloc[0, 1]:.3f}")
        print(
            f"Ratio to GMACS: median {ratio.median():.2f}, {ratio.min():.2f} to {ratio.max():.2f}"
        )
