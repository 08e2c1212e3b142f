"""The size-structured model's assumptions as a report states them, and the alternatives."""

from typing import Any

from fishbayes.inference.assumed import (
    STEPS,
    Assumed,
    changed_fields,
    parameter,
    value_in_words,
    with_other_settings,
)
from fishbayes.size.design import Design
from fishbayes.size.parameters import parameters

MORTALITIES = {
    "natural_mortality": "Natural mortality, M (per year)",
    "moult_mortality": "Mortality at each moult",
}
MOST_MORTALITY = 5.0
# The priors have a table of their own, and these others only set their units.
NOT_ASSUMPTIONS = ("priors", "reference_catch", "reference_size")


def assumptions(design: Design) -> list[Assumed]:
    settings, values = design.settings, parameters(design)
    rows = [
        parameter(what, values[name], name) for name, what in MORTALITIES.items() if values[name]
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


def default_grid(design: Design) -> dict[str, dict[str, Any]]:
    if (fixed := design.settings.natural_mortality) is None:
        return {}
    cases = {f"M {step}": min(fixed * by, MOST_MORTALITY) for step, by in STEPS.items()}
    return {"natural_mortality": cases}
