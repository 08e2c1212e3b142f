"""What a reader of a catch-survey fit should know: what it assumes, and what it left unused."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from fishbayes.catch_survey.design import CatchSurveyDesign
from fishbayes.catch_survey.inputs import (
    BAYES_ONLY,
    DEFAULT,
    LEAST_SQUARES_ONLY,
    Table,
    entries,
    with_each,
)
from fishbayes.catch_survey.population import APPLIES_TO, Population
from fishbayes.catch_survey.reading import MAX_NATURAL_MORTALITY
from fishbayes.inference.assumed import (
    ESTIMATED,
    STEPS,
    Assumed,
    QuickCase,
    value_in_words,
    with_other_settings,
)
from fishbayes.inference.design import Value
from fishbayes.io.years import year_list
from fishbayes.priors import Prior

# They place a chance within 5 points.
QUICK_BOOTSTRAPS = 100
MOST_BLOCKS_LISTED = 4
WORDS = {
    "natural_mortality": "Natural mortality, M (per year)",
    "recruit_natural_mortality": "Natural mortality of recruits (per year)",
    "q_ratio": "q-ratio: how well a survey catches recruits, relative to post-recruits",
    "prerecruit_q_ratio": "q-ratio of pre-recruits",
    "prerecruit_survival": "Survival of pre-recruits",
    "prerecruit_transition": "Share of pre-recruits that recruit in a year",
    "recruit_selectivity": "Fishing on recruits, relative to post-recruits",
    "catch_timing": "Time of the catch, as a share of the year",
    "survey_interval": "Years between surveys",
}
SET_THE_SCALE = ("natural_mortality", "recruit_natural_mortality", "q_ratio", "prerecruit_q_ratio")
ERRORS = {"lognormal": "Lognormal", "student-t": "Heavy-tailed (Student-t)"}


def assumptions(design: CatchSurveyDesign, method: str) -> list[Assumed]:
    populations, settings = design.populations, design.settings
    grouped, is_bayes = partial(_grouped, design), method == "bayes"

    def words(value: Value) -> str:
        if isinstance(value, Prior) and not is_bayes:
            value = float(value.quantile(0.5))
        return value_in_words(value)

    def values(setting: str, population: Population) -> list[tuple[str, str]]:
        if setting in population.schedules:
            return [(_over_time(_by_year(population, setting), words), "")]
        found = _by_survey(population, setting) or {"": population.by_series.get(setting)}
        return [(words(value), survey) for survey, value in found.items() if value is not None]

    rows = [
        row._replace(decisive=setting in SET_THE_SCALE and ESTIMATED not in row.value)
        for setting, what in WORDS.items()
        for row in grouped(what, setting, partial(values, setting))
    ]
    if not is_bayes:
        rows += [
            Assumed("Error in the catch", "None", "catch_cv"),
            Assumed("Survey errors", "Lognormal and independent", "correlated_errors"),
            Assumed(
                "Weight on the recruit index", f"{settings.recruit_weight:g}", "recruit_weight"
            ),
        ]
        unused = [*BAYES_ONLY, "recruitment", "spawner_lag", "bootstraps", "zero_index"]
        return with_other_settings(rows, settings, besides=unused)
    rows += grouped(
        "Error in the catch (CV)", "catch_cv", lambda p: [(_range(p.catch_cv, "{:.0%}"), "")]
    )
    rows += grouped(
        "Typical total mortality, Z (per year)",
        "total_mortality",
        lambda p: [(words(p.total_mortality), "")] if p.total_mortality else [],
    )
    shared = "recruits and post-recruits share the error of a survey's tows"
    are_paired = settings.correlated_errors and any(p.counts_both.any() for p in populations)
    errors = f"{ERRORS[settings.errors]}; {shared if are_paired else 'independent'}"
    response = ", and may rise as the stock falls" if settings.responds else ""
    rows += [
        Assumed("Survey errors", errors, "correlated_errors"),
        Assumed("How recruitment varies", settings.recruitment.capitalize(), "recruitment"),
        Assumed("How F varies", settings.fishing.capitalize() + response, "fishing"),
    ]
    return with_other_settings(
        rows, settings, besides=["errors", "fishing_responds", *LEAST_SQUARES_ONLY]
    )


def default_grid(each: Sequence[Population]) -> dict[str, dict[str, object]]:
    """Each fixed M and q-ratio a step lower and higher, whether it was a setting or a column."""
    mortality = {p.label: _by_year(p, "natural_mortality") for p in each}
    ratios = {p.label: found for p in each if (found := _by_survey(p, "q_ratio"))}
    given: dict[tuple[str, str, float], dict] = {
        ("natural_mortality", "M", MAX_NATURAL_MORTALITY): mortality,
        ("q_ratio", "q-ratio", np.inf): ratios,
    }
    return {
        setting: {f"{name} {step}": _scaled(values, by, most) for step, by in STEPS.items()}
        for (setting, name, most), values in given.items()
        if not all(isinstance(value, Prior) for value in entries(values).values())
    }


def quick_cases(method: str) -> list[QuickCase]:
    """Any Bayesian refit would take as long as the fit did."""
    case = QuickCase("method", "least squares", {"bootstraps": QUICK_BOOTSTRAPS}, "least-squares")
    return [case] if method == "bayes" else []


def _by_survey(population: Population, setting: str) -> dict[str, Value | None]:
    """Of the surveys that the setting bears on."""
    if setting not in population.by_survey:
        return {}
    values, applies = population.by_survey[setting], population.counts(*APPLIES_TO[setting])
    if setting == "q_ratio":
        # A survey of recruits alone has only the product of its q-ratio and its catchability.
        is_known = [isinstance(own, Prior) for own in population.by_survey["catchability"]]
        applies &= population.counts("postrecruits", "prerecruits", "combined") | is_known
    return {s: v for s, v, used in zip(population.surveys, values, applies, strict=True) if used}


def _by_year(population: Population, setting: str) -> dict[str, Value]:
    """As a setting gives it: the first value, and each later one under the year it begins."""
    schedule = population.schedules[setting]
    annual: list[Value] = schedule.fixed.tolist()
    for prior, covered in zip(schedule.priors, schedule.blocks, strict=True):
        annual = [prior if inside else value for inside, value in zip(covered, annual, strict=True)]
    changes = zip(population.years[1:], annual[1:], annual, strict=False)
    return {DEFAULT: annual[0]} | {str(year): now for year, now, before in changes if now != before}


def _scaled(values: Table, factor: float, most: float) -> Table:
    return with_each(values, lambda v: min(v * factor, most) if isinstance(v, float) else v)


def _over_time(blocks: dict[str, Value], words: Callable[[Value], str]) -> str:
    values = list(blocks.values())
    if len(values) > MOST_BLOCKS_LISTED and not any(isinstance(v, Prior) for v in values):
        return f"{_range(np.array(values), '{:.3g}')}, by year"
    return ", then ".join(
        words(value) if year == DEFAULT else f"{words(value)} from {year}"
        for year, value in blocks.items()
    )


def _range(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(form.format(end) for end in (values.min(), values.max())))


def _grouped(
    design: CatchSurveyDesign,
    what: str,
    setting: str,
    values: Callable[[Population], Iterable[tuple[str, str]]],
) -> Iterator[Assumed]:
    """A row for each distinct value, with the fewest names that say where it holds.

    ``values`` gives a series' values, each with its survey if it has one.
    """
    cells = [
        (
            value,
            (
                *design.data.series.loc[p.label, ["stock", "area"]],
                survey,
                p.label,
                f"{p.label} {survey}",
            ),
        )
        for p in design.populations
        for value, survey in values(p)
    ]
    distinct = list(dict.fromkeys(value for value, _ in cells))
    for value in distinct:
        own = [names for found, names in cells if found == value and len(distinct) > 1]
        taken = {name for other, names in cells if other != value for name in names}
        places = (next((name for name in names if name not in taken), names[-1]) for names in own)
        stocks = tuple(dict.fromkeys(names[0] for names in own))
        yield Assumed(what, value, setting, tuple(dict.fromkeys(places)), stocks)


def fit_notes(design: CatchSurveyDesign, method: str) -> tuple[str, ...]:
    data, settings, populations = design.data, design.settings, design.populations
    is_alone = len(populations) == 1
    notes = [*data.notes, *(note for population in populations for note in population.notes)]
    notes += design.unused_notes()
    if data.catch_by_weight and not settings.advice_in and not design.in_weight:
        notes.append(
            "The catch was given as a weight, but the results count animals. For weights, add the "
            "columns recruit_mean_weight and postrecruit_mean_weight."
        )
    is_bayes = method == "bayes"
    other = "least squares" if is_bayes else "the Bayesian method"
    notes += [
        f"The setting {name} applies to {other} only, and was not used."
        for name in settings.changed(LEAST_SQUARES_ONLY if is_bayes else BAYES_ONLY)
    ]
    if is_bayes:
        for population in populations:
            if (years := population.years[:-1][np.isnan(population.recorded_catch)]).size:
                whose = "" if is_alone else f" for {population.label}"
                notes.append(f"There is no catch{whose} in {year_list(years)}, so it is estimated.")
        notes += design.sharing_notes() + design.prior_notes
        for population in populations:
            notes += _scale_notes(population, "" if is_alone else f" of {population.label}")
    else:
        if (
            settings.recruitment not in ("drifting", "autoregressive")
            or data.covariates is not None
        ):
            notes.append(
                "Least squares projects recruitment as autoregressive; the setting recruitment, "
                "and any covariates, were not used."
            )
        stated = ((*p.schedules["natural_mortality"].priors, *p.q_ratios) for p in populations)
        if any(isinstance(value, Prior) for values in stated for value in values):
            notes.append("Least squares fixes M and the q-ratio at the medians of their priors.")
        if any(population.given_variance.any() for population in populations):
            notes.append("Least squares gives every year the same weight; the CVs were not used.")
        if data.catch_cv.notnull().any():
            notes.append("Least squares takes the catch as exact; its CVs were not used.")
    return tuple(dict.fromkeys(notes))


def _scale_notes(population: Population, whose: str) -> list[str]:
    """Counting both stages in one survey is what usually tells how fast a stock turns over."""
    has_prior = any(isinstance(each, Prior) for each in population.by_survey["catchability"])
    if population.links_stages or has_prior or population.total_mortality:
        return []
    notes = []
    if any(ratio != 1 for ratio in population.q_ratios) and "combined" not in population.stages:
        notes.append(f"No survey{whose} counts both stages, so the q-ratio has no effect.")
    if "absolute" not in population.stages:
        notes.append(
            f"No survey{whose} counts recruits and post-recruits apart, so the size of the stock "
            "leans on the priors. An absolute_abundance, or a prior on a survey's catchability or "
            "on total_mortality, would narrow it."
        )
    return notes
