"""The age-structured model's assumptions as a report states them, and the alternatives."""

import numpy as np

from fishbayes.ages.design import AgeDesign
from fishbayes.ages.observations import Sources
from fishbayes.inference.assumed import STEPS, Assumed, parameter, with_other_settings
from fishbayes.priors import Prior

MULTIPLIER = "natural_mortality_multiplier"
M_SETTINGS = {
    "natural_mortality": "Natural mortality (M), at every age",
    MULTIPLIER: "Multiple of the data's natural mortality (M)",
}
FISHING = {
    "random-walk": "F at each age takes a random walk, so selectivity changes slowly",
    "separable": "Each fleet's F takes a random walk, and its selectivity is steady within blocks",
}


def _between(values: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))


def _flat(sources: Sources, what: str, setting: str) -> list[Assumed]:
    """Such a tie is what tells old animals that are absent from those that are not caught."""
    ages = sources.records["age"].data
    starts = sources.class_starts(getattr(sources.settings, setting))
    return [
        Assumed(what, f"The same from age {ages[own][-1]} on", setting, (label,))
        for label, own in zip(sources.labels, starts, strict=True)
    ]


def assumptions(design: AgeDesign) -> list[Assumed]:
    settings, known = design.settings, design.parameters
    rows = [parameter(what, known[n], n) for n, what in M_SETTINGS.items() if n in known]
    if settings.natural_mortality is None:
        given = f"{_between(np.asarray(design.biology.natural_mortality))}, as in the data"
        is_fixed = not isinstance(settings.natural_mortality_multiplier, Prior)
        rows.append(Assumed("Natural mortality (M)", given, MULTIPLIER, decisive=is_fixed))
    rows += [
        Assumed("Ages of the mean F", _between(np.array(design.f_ages)), "f_ages"),
        Assumed("How F varies", FISHING[settings.fishing], "fishing"),
        *_flat(design.fleets, "Selectivity of the oldest ages", "flat_selectivity_from"),
        *_flat(design.surveys, "Catchability of the oldest ages", "flat_catchability_from"),
        *(
            Assumed("Survey's time, as a share of the year", f"{at:.2g}", "survey_timing", (label,))
            for label, at in zip(design.surveys.labels, design.survey_timing, strict=True)
        ),
        Assumed("How recruitment varies", settings.recruitment.capitalize(), "recruitment"),
    ]
    return with_other_settings(rows, settings)


def default_grid(design: AgeDesign) -> dict[str, dict[str, object]]:
    """M lower and higher, unless it is estimated."""
    name = "natural_mortality" if design.settings.natural_mortality else MULTIPLIER
    if isinstance(level := design.parameters.get(name, 1.0), Prior):
        return {}
    return {name: {f"M {words}": level * step for words, step in STEPS.items()}}
