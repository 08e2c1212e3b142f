"""What a reader of a size-structured fit should know: what it assumes, and what to beware of."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from fishbayes.inference.assumed import (
    STEPS,
    Assumed,
    changed_fields,
    parameter,
    value_in_words,
    with_other_settings,
)
from fishbayes.io.years import year_list
from fishbayes.size.design import SizeDesign
from fishbayes.size.inputs import MORTALITIES
from fishbayes.size.layout.records import rows_of
from fishbayes.size.projection import RECENT_YEARS, SEARCHED_F
from fishbayes.summary import SAMPLE_DIMS

LIMIT_NOTE = "The limit on exploitation"
NOTABLE_SHORTFALL = 0.001
NOTABLE_CHANCE = 0.05
# A curve whose lowest point is above this share of its highest is nearly level.
LEVEL = 0.9
OTHER_DIRECTION = {"logistic": "declining", "declining": "logistic"}
QUICK_LOOK = (
    "This is a quick look: estimates are at the posterior mode, intervals come from a normal "
    "approximation, and the SDs and autocorrelations of the processes are held at typical values. "
    "Use the full posterior for advice."
)
MORTALITY_WORDS = {
    "natural_mortality": "Natural mortality, M (per year)",
    "moult_mortality": "Mortality at each moult",
}
MOST_MORTALITY = 5.0
# These only set the units of the priors.
NOT_ASSUMPTIONS = ("reference_catch", "reference_size")


def model_notes(design: SizeDesign) -> Iterator[str]:
    """What follows from the data and settings alone."""
    data, defaults, priors = design.data, design.default_priors, design.priors
    yield from data.notes
    borrowed = [name for name in MORTALITIES if priors.get(name) == defaults[name]]
    if borrowed and data.biology is None:
        yield f"The default prior for {' and '.join(borrowed)} is for lobster. Set your own."
    yield from (*design.prior_notes, *design.records.notes)
    if alone := [
        s for s in data.sources[len(data.fleets) :] if s not in data.indices.values.survey
    ]:
        yield f"These sources have size compositions, but no catch or index: {', '.join(alone)}."
    zeros = (data.catch["amount"].sel(type=["discarded", "total"]) == 0).any(["type", "group"])
    if count := sum(
        zeros.values[r.at_source, r.at_year, r.at_season] for r in rows_of(design.records.landings)
    ):
        yield (
            f"In {count} fished seasons a discarded or total catch of zero is not fitted, since "
            "catch has lognormal error."
        )
    if data.tagging is not None:
        yield _tagging_note(design)
    if note := fishing_pattern(design):
        yield note


def _tagging_note(design: SizeDesign) -> str:
    assert design.data.tagging is not None
    tags = design.data.tagging.attrs
    return (
        f"Of {tags['records']} tagging records, {len(design.coords['tag_moult'])} inform the "
        f"increment and {len(design.coords['tag'])} the chance of moulting. Outliers, and animals "
        f"free for too long or too briefly, are left out: {tags['unused']}. Any time at liberty "
        "can be used in a recaptures table."
    )


def fishing_pattern(design: SizeDesign) -> str:
    """Which fleets a projection's options act on, unless that is all of them, as lately."""
    sources, years = design.settings.sources, design.data.grid.years
    directed = [name for name in design.data.fleets if sources[name].directed]
    others = [name for name in design.data.fleets if name not in directed]
    fished, recent = years[design.records.fished[-RECENT_YEARS:]], years[-RECENT_YEARS:]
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


def result_notes(design: SizeDesign, best: xr.Dataset, method: str) -> Iterator[str]:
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
    yield from _level_curves(design, best)
    if "f10" in best and (best["f10"] > 0.99 * SEARCHED_F[1]).mean() > NOTABLE_CHANCE:
        yield (
            "In some draws protected females keep egg production above 10% of its unfished level "
            f"at any F; F10% is then given as {SEARCHED_F[1]:g}."
        )
    if method == "mode":
        yield QUICK_LOOK


def _level_curves(design: SizeDesign, best: xr.Dataset) -> Iterator[str]:
    """A logistic curve cannot turn round, so one that the data would reverse comes out level."""
    curves = best["selectivity_curve"].median(SAMPLE_DIMS)
    lowest = (curves.min("size") / curves.max("size")).max("series").to_numpy()
    level = {each.source for each, x in zip(design.views.curves, lowest, strict=True) if x > LEVEL}
    for name, source in design.settings.sources.items():
        other = OTHER_DIRECTION.get(source.selectivity or "")
        if name in level and other and source.fully_selected is None:
            yield (
                f"The selectivity of {name} came out nearly level, so it may run the other way. "
                f'Compare a fit with sources.{name}.selectivity = "{other}".'
            )


def assumptions(design: SizeDesign) -> list[Assumed]:
    settings, values = design.settings, design.parameters
    rows = [
        parameter(what, values[name], name)
        for name, what in MORTALITY_WORDS.items()
        if values[name]
    ]
    estimated = " and ".join(name.replace("_", " ") for name in settings.estimate_growth)
    growth = f"as given, but for the {estimated}" if estimated else "as given"
    rows += [
        Assumed("Growth", growth, "estimate_growth", decisive=not estimated),
        Assumed("Survey errors", settings.index_likelihood.capitalize(), "index_likelihood"),
        Assumed(
            "Errors in size samples",
            settings.composition_likelihood.capitalize(),
            "composition_likelihood",
        ),
        Assumed("How recruitment varies", settings.recruitment.capitalize(), "recruitment"),
    ]
    for name, source in settings.sources.items():
        said = (
            f"{field.replace('_', ' ')} {value_in_words(getattr(source, field))}"
            for field in changed_fields(source)
        )
        rows.append(
            Assumed(
                "Selectivity and other settings", "; ".join(said).capitalize(), "sources", (name,)
            )
        )
    return with_other_settings(rows, settings, besides=NOT_ASSUMPTIONS)


def default_grid(design: SizeDesign) -> dict[str, dict[str, object]]:
    if (fixed := design.settings.natural_mortality) is None:
        return {}
    cases = {f"M {step}": min(fixed * by, MOST_MORTALITY) for step, by in STEPS.items()}
    return {"natural_mortality": {**cases}}
