"""What a reader of a size-structured fit should know."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from fishbayes.io.years import year_list
from fishbayes.priors import read_priors
from fishbayes.size.design import Design
from fishbayes.size.eggs import SEARCHED_F
from fishbayes.size.fishery import RECENT_YEARS, fished_years
from fishbayes.size.parameters import estimated
from fishbayes.size.settings import DEFAULT_PRIORS, MORTALITIES

LIMIT_NOTE = "The limit on exploitation"
NOTABLE_SHORTFALL = 0.001
NOTABLE_CHANCE = 0.05
QUICK_LOOK = (
    "This is a quick look: estimates are at the posterior mode, intervals come from a normal "
    "approximation, and the SDs and autocorrelations of the processes are held at typical values. "
    "Use the full posterior for advice."
)


def model_notes(design: Design) -> Iterator[str]:
    """What follows from the data and settings alone."""
    data, settings = design.data, design.settings
    defaults, priors = read_priors(DEFAULT_PRIORS), estimated(design)
    borrowed = [name for name in MORTALITIES if priors.get(name) == defaults[name]]
    if borrowed and data.biology is None:
        yield f"The default prior for {' and '.join(borrowed)} is for lobster. Set your own."
    if settings.priors["catch_deviation"] != defaults["catch_deviation"]:
        yield "The prior for catch_deviation is not used: uncertain catch now has a process for F."
    if alone := [
        s for s in data.sources[len(data.fleets) :] if s not in data.indices.values.survey
    ]:
        yield f"These sources have size compositions, but no catch or index: {', '.join(alone)}."
    zeros = (data.catch["amount"].sel(type=["discarded", "total"]) == 0).any(["type", "group"])
    if count := sum(
        zeros.values[r.at_source, r.at_year, r.at_season] for r in design.landings.itertuples()
    ):
        yield (
            f"In {count} fished seasons a discarded or total catch of zero is not fitted, since "
            "catch has lognormal error."
        )
    if data.tagging is not None:
        yield _tagging_note(design)
    if note := fishing_pattern(design):
        yield note


def _tagging_note(design: Design) -> str:
    assert design.data.tagging is not None
    tags = design.data.tagging.attrs
    return (
        f"Of {tags['records']} tagging records, {len(design.coords['tag_moult'])} inform the "
        f"increment and {len(design.coords['tag'])} the chance of moulting. Outliers, and animals "
        f"free for too long or too briefly, are left out: {tags['unused']}."
    )


def fishing_pattern(design: Design) -> str:
    """Which fleets a projection's options act on, unless that is all of them, as lately."""
    sources, years = design.settings.sources, design.grid.years
    directed = [name for name in design.data.fleets if sources[name].directed]
    others = [name for name in design.data.fleets if name not in directed]
    fished, recent = years[fished_years(design)[-RECENT_YEARS:]], years[-RECENT_YEARS:]
    if not others and np.array_equal(fished, recent):
        return ""
    said = (
        f"In projections and reference points, an option acts on {', '.join(directed)}, with the "
        f"pattern of fishing of {year_list(fished)}."
    )
    if others:
        said += (
            f" Bycatch ({', '.join(others)}) stays at its F of {year_list(recent)}. To choose "
            "otherwise, set sources.NAME.directed."
        )
    return said


def result_notes(design: Design, best: xr.Dataset, method: str) -> Iterator[str]:
    """What follows from the draws, or from the mode."""
    binding = float((best["catch_shortfall"] > NOTABLE_SHORTFALL).mean())
    if binding > NOTABLE_CHANCE:
        where = "at the mode" if method == "mode" else f"in {binding:.0%} of draws"
        yield (
            f"{LIMIT_NOTE} ({design.settings.max_exploitation:g} a season) binds "
            f"{where}: up to {float(best['catch_shortfall'].max()):.1%} of a season's catch could "
            "not be removed. The stock's size may be set by this limit and not by the data; check "
            "the catch, growth and selectivity."
        )
    if "f10" in best and (best["f10"] > 0.99 * SEARCHED_F[1]).mean() > NOTABLE_CHANCE:
        yield (
            "In some draws protected females keep egg production above 10% of its unfished level "
            f"at any F; F10% is then given as {SEARCHED_F[1]:g}."
        )
    if method == "mode":
        yield QUICK_LOOK
