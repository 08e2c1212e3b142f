"""What the commands that refit a model many times share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishbayes.cli.options import SAMPLER_PANEL, given

if TYPE_CHECKING:
    from fishbayes.inference.model import Model

Source = Annotated[
    str,
    typer.Argument(
        metavar="SPEC", help="A spec, a stored fit, a data file, or an example such as 'lobster'."
    ),
]
Series = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Only this series, stock, area or sex; may be repeated."),
]
ChangeYear = Annotated[
    int, typer.Option(metavar="YEAR", help="The first year in which M may have differed.")
]
Methods = Annotated[
    str, typer.Option(metavar="A,B", help="Any of two-stage, blocks, blocks-process and walk.")
]
NaturalMortality = Annotated[
    float | None, typer.Option(help="M before the change; by default the spec's first.")
]
QRatio = Annotated[float | None, typer.Option(help="Catchability of recruits over post-recruits.")]
Retries = Annotated[
    int | None,
    typer.Option(
        help="Longer runs allowed to a fit that fails its checks; 0 is quickest.",
        rich_help_panel=SAMPLER_PANEL,
    ),
]
ALL_METHODS = "two-stage,blocks,blocks-process,walk"


def read_model(
    source: str, series: list[str] | None, reading: dict[str, Any], settings: dict[str, Any]
) -> tuple["Model", dict[str, Any], dict[str, Any]]:
    """The model, and the sampling and analysis sections that came with it."""
    from fishbayes.assessment import load_fit, read_assessment
    from fishbayes.diagnostics import select_series
    from fishbayes.management.status import population_model

    settings = given(**settings)
    if source.endswith(".nc"):
        fit = load_fit(source)
        model = population_model(fit).with_settings(**settings)
        sampling, spec = dict(fit.sampling), dict(fit.spec)
    else:
        found = read_assessment(source, data=given(**reading), settings=settings)
        model, sampling, spec = found.model, dict(found.sampling), dict(found.analyses)
    return select_series(model, series) if series else model, sampling, spec
