"""Real stocks in the public input format. They cannot be shipped, so this converts them.

python tests/size/real_stocks.py REFERENCE OUT      writes a folder in OUT for each stock
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fishbayes as fb
from fishbayes.cli.commands.importing import Program, import_command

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
ROCK_LOBSTER_SPEC = """
title = "New Zealand red rock lobster, area 1"
model = "size-structured"

[data]
stock = "rock lobster"
bins = { first = 30, width = 2, count = 31 }
seasons = 2
# Only a first guess, from which the tags and the size samples move each sex.
growth = { asymptote = 90, k = 0.06, cv = 0.7 }
recaptures = "recaptures.csv"
at_size = "at_size.csv"
legal_sizes = "legal_sizes.csv"
catch_in = "weight"
main_fleet = "commercial"
indices_in_weight = ["CPUE"]
units = { abundance = "thousands", weight = "tonnes" }

[settings]
natural_mortality = { distribution = "lognormal", median = 0.12, cv = 0.4 }
moult_mortality = 0
estimate_growth = "increment"
increment_sizes = [35, 47, 55, 65, 80]
initial = "unfished"
recruitment = "autoregressive"
recruit_sizes = [0.405, 0.405, 0.162, 0.028]
max_exploitation = 0.99

[settings.sources.commercial]
selectivity = "logistic"
by_sex = true
female_vulnerability = true
discard_mortality = 0.08

[settings.sources.CPUE]
selectivity_of = "commercial"
index_of = "retained"
timing = 0.5
extra_sd = true
catchability_blocks = ["1963-1973", "1979-1988"]

[settings.sources]
unregulated = { selectivity_of = "commercial" }
logbooks = { selectivity_of = "commercial" }
observers = { selectivity_of = "commercial" }

[priors]
increment_ratio = { distribution = "lognormal", median = 1, cv = 0.6 }
logistic_logit = { distribution = "normal", mean = 0, sd = 10 }
"""
#: GMACS's name for each reference point, by stock.
GMACS = {
    "norton-sound-crab": {"b_msy": "BMSY", "b_ratio": "Bcurr/BMSY", "ofl": "OFL(tot)"},
    "blue-king-crab": {"b_msy": "BMSY_proxy_t", "b_ratio": "B2024_over_BMSY", "ofl": "OFL_total_t"},
    "red-king-crab": {
        "b_msy": "b35_tonnes",
        "b_ratio": "b_2024_over_b35",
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


def crab(source, folder):
    import_command(Program.gmacs, source / "gmacs", folder)
    return folder


def _r_dump(path):
    def numbers(text):
        return [float(each) for each in re.findall(r"-?\d[\d.]*(?:e[-+]?\d+)?", text)]

    arrays = {}
    for name, text in re.findall(r"(?ms)^(\w+) <-(.*?)(?=^\w+ <-|\Z)", path.read_text()):
        values, _, shape = text.partition(".Dim")
        arrays[name] = np.reshape(numbers(values), [*map(int, numbers(shape))] or -1, order="F")
    return arrays


def rock_lobster(source, folder):
    """The first area. Its three sexes are males, immature females and mature females."""
    given, years, sexes = _r_dump(source / "lsd.dat"), np.arange(1945, 2019), ["male", "female"]
    sizes, midpoints = given["size_break_l"][:-1], given["size_midpoint_l"]

    def long(values, name, **axes):
        index = pd.MultiIndex.from_product(axes.values(), names=list(axes))
        return pd.Series(np.ravel(values), index, name=name).reset_index()

    def rows(kind, **columns):
        keys = {
            key: given[f"data_{kind}_{key}_i"].astype(int) for key in ("area", "year", "season")
        }
        return pd.DataFrame(keys | columns).query("area == 1").drop(columns="area")

    commercial, recreational, unregulated = (
        given[f"data_catch_{name}_ryt"][0] for name in ("commercial", "recreational", "nsl")
    )
    fleets = {"fleet": ["commercial", "unregulated"], "year": years, "season": [1, 2]}
    # The source scales each sample to its own weight, and gives each area a multiplier of those.
    numbers = given["data_lf_in"].reshape(-1, 3, len(sizes))
    samples = rows(
        "lf",
        source=np.where(given["data_lf_source_i"] == 1, "logbooks", "observers"),
        sample_size=given["data_lf_weight_is"].sum(axis=1) * given["lf_like_wt_r"][0],
        joint="sexes",
    )
    by_sex = np.stack([numbers[:, 0], numbers[:, 1:].sum(axis=1)], axis=1)
    shares = long(by_sex, "proportion", sample=range(len(numbers)), sex=sexes, size=sizes)
    # Only females are staged. Their mature share, pooled over all samples, stands for both sexes.
    immature, mature = numbers[samples.index].sum(axis=0)[1:]
    maturity = np.maximum.accumulate(mature / (mature + immature + 1e-12))
    weight = (
        given["fpar_weight_alpha_rs"][0, :2, None]
        * midpoints ** given["fpar_weight_beta_rs"][0, :2, None]
    )
    at_size = long(weight, "weight", sex=sexes, size=sizes).assign(maturity=np.tile(maturity, 2))
    put_back = pd.DataFrame({"size": sizes, "conservation": maturity})
    put_back = put_back.assign(fleet="commercial", season=1, sex="female", year=1945)
    # Before 1979 the year had one season, so the rule for the first cannot have applied to it.
    put_back = pd.concat([put_back.assign(conservation=0), put_back.assign(year=1979)])
    # Until then the second season has no limit either, since it had no fishing.
    limits = given["cov_mls_ytrs"][: len(years), :, 0, :2]
    limits = long(limits, "minimum", year=years, season=[1, 2], sex=sexes)
    return write(
        folder,
        ROCK_LOBSTER_SPEC,
        catch=long([commercial + recreational, unregulated], "catch", **fleets),
        indices=rows("cpue", survey="CPUE", index=given["data_cpue_i"], cv=given["cov_cpue_sd_i"]),
        compositions=shares.join(samples, on="sample", how="inner").drop(columns="sample"),
        recaptures=pd.DataFrame(
            {
                "sex": np.array(sexes)[given["cov_grow_sex_g"].astype(int) - 1],
                "from_size": given["data_grow_size_capture_g"],
                "to_size": given["data_grow_size_recapture_g"],
                "years_at_liberty": given["cov_grow_liberty_g"],
            }
        ),
        at_size=pd.concat([at_size, put_back]).astype({"year": "Int64", "season": "Int64"}),
        legal_sizes=limits.assign(fleet="commercial"),
    )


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


def rock_lobster_cauchy(source, folder):
    """The same under heavy-tailed priors and indices. M's scale is 0.675 of its prior's SD."""
    spec = rock_lobster(source, folder) / "assessment.toml"
    usual = 'natural_mortality = { distribution = "lognormal", median = 0.12, cv = 0.4 }'
    cauchy = 'distribution = "cauchy", location = 0.12, scale = 0.035, lower = 0, upper = 1'
    heavy = f"natural_mortality = {{ {cauchy} }}"
    text = spec.read_text().replace(usual, f'{heavy}\nindex_likelihood = "student-t"')
    spec.write_text(text.split("logistic_logit")[0] + 'set = "size-cauchy"\n')
    return folder


STOCKS = {"northern-shrimp": northern_shrimp, "rock-lobster": rock_lobster} | dict.fromkeys(
    GMACS, crab
)

if __name__ == "__main__":
    reference, place = map(Path, sys.argv[1:])
    for name, convert in STOCKS.items():
        convert(reference / name, place / name)
    rock_lobster_cauchy(reference / "rock-lobster", place / "rock-lobster-cauchy")
