"""The eight SEDAR 49 species through the public API, as a Markdown table.

    python tests/datalimited/sedar49.py FOLDER

FOLDER holds om_parameters.csv (species, slot, lower, upper) and om_effort.csv (species, eff_year,
lower, upper): the ranges that the DLMtool authors compiled, which cannot be shipped here.
"""

import sys
from pathlib import Path

import pandas as pd

from fishbayes.datalimited import AgeStructuredModel, run_mse

LAST_YEAR = 2014
# From the SEDAR 49 review's slides: each species' reference years and status quo...
SPECIES = {
    "red_drum": ("2010-2014", None),
    "lane_snapper": ("1999-2008", "Mean+1SD"),
    "wenchman": ("1999-2008", "Mean+1SD"),
    "yellowmouth_grouper": ("1995-2008", "Mean+1SD"),
    "snowy_grouper": ("1992-2008", "Mean"),
    "speckled_hind": ("1992-2008", "Mean"),
    "lesser_amberjack": ("2000-2008", "Mean+1SD"),
    "almaco_jack": ("2000-2008", "Mean+1SD"),
}
# ...and the depletions that it updated.
DEPLETION = {"red_drum": [0.42, 0.59], "snowy_grouper": [0.15, 0.4], "almaco_jack": [0.07, 0.32]}
PROCEDURES = ["CC1", "Islope0", "Itarget0", "Ltarget0", "LstepCC0"]
RANGES = {
    "stock": {
        "natural_mortality": "M",
        "steepness": "h",
        "recruit_sd": "Perr",
        "recruit_rho": "AC",
        "linf": "Linf",
        "k": "K",
        "t0": "t0",
        "length_cv": "LenCV",
        "weight_exponent": "b",
        "maturity_length": "L50",
        "maturity_spread": "L50_95",
        "depletion": "D",
    },
    "fleet": {"effort_cv": "Esd", "discard_rate": "DR", "discard_mortality": "Fdisc"},
    "observation": {
        "catch_cv": "Cobs",
        "index_cv": "Iobs",
        "hyperstability": "beta",
        "length_sample_size": "CAL_ESS",
        "age_sample_size": "CAA_ESS",
    },
    "implementation": {"catch_taken": "TACFrac", "cv": "TACSD"},
}


def operating_model(folder, species):
    table = pd.read_csv(folder / "om_parameters.csv").query("species == @species").set_index("slot")
    numeric = table[["lower", "upper"]].apply(pd.to_numeric, errors="coerce").dropna()
    slots = dict(zip(numeric.index, numeric.to_numpy().tolist(), strict=True))
    sections = {
        section: {name: slots[slot] for name, slot in names.items() if slot in slots}
        for section, names in RANGES.items()
    }
    sections["stock"] |= {
        "max_age": int(slots["maxage"][0]),
        "depletion": DEPLETION.get(species, slots["D"]),
    }
    sections["observation"]["catch_bias_cv"] = slots["Cbiascv"][0]
    effort = pd.read_csv(folder / "om_effort.csv").query("species == @species")
    sections["fleet"] |= _fleet(slots, effort, table.at["isRel", "lower"] == "TRUE")
    return AgeStructuredModel(name=species.replace("_", " ").capitalize(), **sections)


def _fleet(slots, effort, relative):
    def curve(*names):
        parts = zip(("first", "full", "at_linf"), names, strict=True)
        return {"shape": "dome", "relative": relative} | {part: slots[name] for part, name in parts}

    first = LAST_YEAR - int(slots["nyears"][0]) + 1
    years = first + effort["eff_year"] * (LAST_YEAR - first)
    # One of the snowy grouper's years has its bounds the wrong way round.
    bounds = effort[["lower", "upper"]].to_numpy()
    return {
        "years": [first, LAST_YEAR],
        "effort": {
            "years": list(years),
            "lower": list(bounds.min(1)),
            "upper": list(bounds.max(1)),
        },
        "selectivity": curve("L5", "LFS", "Vmaxlen"),
        "retention": curve("LR5", "LFR", "Rmaxlen") if slots["LFR"][1] > 0 else None,
    }


def evaluate(folder, species, **settings):
    reference_years, status_quo = SPECIES[species]
    procedures = [status_quo] * (status_quo == "Mean+1SD") + PROCEDURES
    model = operating_model(folder, species)
    return run_mse(model, procedures, reference_years=reference_years, **settings)


def main(folder):
    print("| Species | Procedure | PNOF | B50 | VY15 | LTY | STY | Below 20% | Meets |")
    print("|---|---|--:|--:|--:|--:|--:|--:|---|")
    notes = []
    for species in SPECIES:
        result = evaluate(folder, species)
        for at, row in enumerate(result.criteria.itertuples()):
            shares = [f"{100 * share:.0f}" for share in result.shares.loc[row.procedure]]
            verdict = ("yes" if row.meets_criteria else "no") + "*" * row.too_close
            cells = [result.model.name * (at == 0), row.procedure, *shares, verdict]
            print(f"| {' | '.join(cells)} |")
        notes.append(
            f"| {result.model.name} | {sum(result.redrawn.values())} "
            f"| {result.simulations['fmsy_at_limit'].sum()} "
            f"| {result.criteria['failed_simulations'].max()} |"
        )
    print("\n| Species | Redrawn | FMSY at the limit | Failed simulations |\n|---|--:|--:|--:|")
    print("\n".join(notes))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
