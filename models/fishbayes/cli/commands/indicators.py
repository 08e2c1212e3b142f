"""Commands that work from indices: replacement ratios, the trigger index and traffic lights."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer

import fishbayes as fb
from fishbayes.cli import options
from fishbayes.cli.console import finish, print_table, results_folder, write
from fishbayes.cli.options import flag, given, number_list, refuse
from fishbayes.errors import InputError
from fishbayes.io import example_path, locate
from fishbayes.page.wording import percent

if TYPE_CHECKING:
    import pandas as pd

    from fishbayes.io import OutputFolder
    from fishbayes.replacement.classical import ReplacementRatios

PANEL = options.ADVISE
RATIOS, FORECAST, ROBUST = "The ratios", "Forecast", "Robust and least-squares methods"
HEADLINES = ["relative_f_threshold", "relative_f_target", "relative_f_recent", "p_overfishing"]
TEST = "Simulation test"
TRIGGER_EXAMPLE = "lobster-trigger"
FIT_FILE = "fit.nc"

Window = Annotated[int | None, typer.Option(help="Years in a running window; 3 if unset.")]
RecentYears = Annotated[int | None, typer.Option(help="Years that count as recent; 3 if unset.")]


class Smoothing(StrEnum):
    CENTRED = "centred"
    TRAILING = "trailing"


class Method(StrEnum):
    ROBUST = "robust"
    LEAST_SQUARES = "least-squares"
    BAYES = "bayes"


class RatioFlags(TypedDict, total=False):
    """What every method of ``index`` takes."""

    lags: Annotated[
        list[float],
        flag(RATIOS, "Years that the index is compared with; 1,2,3,4,5 if unset."),
        number_list,
    ]
    weights: Annotated[
        list[float], flag(RATIOS, "Weight of each lag; equal if unset."), number_list
    ]
    target_growth: Annotated[
        float, flag(RATIOS, "The target's replacement ratio, less 1; 0.1 if unset.")
    ]
    recent_years: RecentYears
    msy: Annotated[float, flag(FORECAST, "MSY, to derive the biomass proxy.")]
    biomass_proxy: Annotated[float, flag(FORECAST, "Index at MSY, to derive MSY.")]


class ClassicalFlags(TypedDict, total=False):
    randomizations: Annotated[int, flag(ROBUST, "Shuffled series; 10000 if unset.")]
    max_p_value: Annotated[
        float, flag(ROBUST, "Above this p, no reference point is given; 0.2 if unset.")
    ]
    envelope_percentiles: Annotated[
        list[float], flag(ROBUST, "Edges of the envelope; 10,90 if unset."), number_list
    ]
    exploitation_range: Annotated[
        list[float], flag(ROBUST, "Low and high exploitation rate, to bound biomass."), number_list
    ]


class DeclineFlags(TypedDict, total=False):
    action_level: Annotated[float, flag(TEST, "Level to test; 0.68 if unset.")]
    years_to_level: Annotated[
        int, flag(TEST, "Years that the decline takes to reach it; 4 if unset.")
    ]


class RealismFlags(TypedDict, total=False):
    """What the test of the user's surveys shares with the published one."""

    process_sd: Annotated[float, flag(TEST, "Log SD of the stock about the decline; 0 if unset.")]
    process_rho: Annotated[
        float, flag(TEST, "Autocorrelation of that process error; 0.5 if unset.")
    ]
    hyperstability: Annotated[
        float, flag(TEST, "Surveys follow the stock to this power; below 1 hides decline.")
    ]
    simulations: Annotated[int, flag(TEST, "Simulated declines; 10000 if unset.")]


def index_command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Table of year, catch, index; or an example: lobster-index."
        ),
    ],
    out: options.Out,
    *,
    method: Annotated[
        Method,
        typer.Option(
            help="A line that resists outliers; the ordinary line, as NEFSC's later assessments "
            "use; or a model of the survey's error."
        ),
    ] = Method.ROBUST,
    survey: Annotated[str | None, typer.Option(help="Use only this one of the indices.")] = None,
    smoothing: Annotated[
        Smoothing, flag(RATIOS, "Where the index's running mean sits in relative F.")
    ] = Smoothing.CENTRED,
    window: Window = None,
    shared: RatioFlags,
    years: Annotated[int | None, flag(FORECAST, "Years to forecast; 5 if unset.")] = None,
    rebuild_year: Annotated[
        int | None, flag(FORECAST, "Year by which to reach the biomass proxy (not bayes).")
    ] = None,
    catch_multipliers: Annotated[
        str | None, flag(FORECAST, "Multiples of recent catch, such as 0.5,1 (bayes).")
    ] = None,
    classical: ClassicalFlags,
    priors: Annotated[str | None, flag(options.SAMPLER_PANEL, "TOML file of priors.")] = None,
    sampler: options.Sampler,
    seed: options.Seed = options.DEFAULT_SEED,
    interval: options.Interval = 0.9,
    simulated: options.Simulated = False,
    quiet: options.Quiet = False,
    reading: options.IndexReading,
) -> None:
    """Find the fishing pressure at which a stock replaces itself, from catch and survey index."""
    if method is Method.BAYES:
        refuse(given(rebuild_year=rebuild_year), "applies only to --method robust or least-squares")
    else:
        bayesian = given(**sampler, catch_multipliers=catch_multipliers, priors=priors)
        refuse(bayesian, "applies only to --method bayes")
    path = locate(source, "index.csv")
    data = fb.indicators.read_catch_index(path, simulated=simulated, **reading)
    data = data.select(survey) if survey else data
    outlook = given(years=years, interval=interval, seed=seed)
    line = None if method is Method.BAYES else method.value
    chosen = given(method=line, smoothing=smoothing.value, window=window, rebuild_year=rebuild_year)
    analysis = fb.indicators.replacement_ratios(data, **shared, **outlook, **chosen, **classical)
    fit = None
    with results_folder(out, "index", path) as folder:
        if method is Method.BAYES:
            from fishbayes.io import parse_settings
            from fishbayes.replacement.posterior import RiskSettings

            if catch_multipliers is not None:
                outlook["catch_multipliers"] = number_list(catch_multipliers, "--catch-multipliers")
            risk = parse_settings(RiskSettings, outlook).model_dump()
            model = fb.indicators.ReplacementRatioModel(data, priors=priors, **shared)
            fit = model.fit(progress=not quiet, seed=seed, **sampler)
            points = _write_bayes(folder, fit, analysis, risk, path.name)
        else:
            from fishbayes.replacement.sections import replacement_report

            points = analysis.reference_points
            write(folder, replacement_report(analysis, path.name), forecast=analysis.forecast)
        for name in ("ratios", "regression", "envelope"):
            folder.write_table(f"{name}.csv", getattr(analysis, name))
        folder.write_table("reference_points.csv", points)
    _print_points(points)
    if fit:
        finish(out, *fit.notes, *fit.failures(), caveat=fit.caveat(), converged=fit.converged)
    else:
        notes = [f"{name}: {note}" for name, texts in analysis.notes.items() for note in texts]
        finish(out, *data.notes, *notes, caveat=data.caveat)


def _write_bayes(
    folder: "OutputFolder",
    fit: "fb.Fit",
    classical: "ReplacementRatios",
    outlook: dict[str, Any],
    source: str,
) -> "pd.DataFrame":
    from fishbayes.replacement.sections import bayesian_replacement_report

    fit.save(folder.path(FIT_FILE))
    points = fb.indicators.replacement_points(fit, interval=outlook["interval"])
    risk = fb.indicators.replacement_risk(fit, **outlook)
    report = bayesian_replacement_report(fit, points, risk, classical, source)
    write(folder, report, risk=risk, convergence=fit.convergence)
    return points


def _print_points(points: "pd.DataFrame") -> None:
    from fishbayes.replacement.sections import points_for_reading

    print_table(points_for_reading(points[points["quantity"].isin(HEADLINES)]))
    withheld = points[points["reason"] != ""].drop_duplicates(["survey", "reason"])
    for survey, quantity, reason in withheld[["survey", "quantity", "reason"]].to_numpy():
        lacking = "reference point" if quantity == HEADLINES[0] else quantity
        print(f"{survey}: no {lacking}. {reason}")


def trigger_command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="Table of year, survey, index and optional cv; or an example: lobster-trigger.",
        ),
    ],
    out: options.Out,
    *,
    reference_years: Annotated[
        str | None, typer.Option(help="Survey years to scale to, such as 2015-2017.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="Index to lead on: annual, running-mean or running-median.")
    ] = "running-mean",
    levels: Annotated[
        str | None, typer.Option(help="Trigger levels; 0.83,0.68,0.55,0.49 if unset.")
    ] = None,
    lag: Annotated[int, typer.Option(help="Years from the survey to the year it speaks for.")] = 1,
    window: Window = None,
    smoothing: Annotated[
        Smoothing, typer.Option(help="A centred window needs later years, so suits only hindsight.")
    ] = Smoothing.TRAILING,
    cv: Annotated[float | None, typer.Option(help="CV of any survey that has none.")] = None,
    decline: DeclineFlags,
    realism: RealismFlags,
    seed: options.Seed = options.DEFAULT_SEED,
    interval: options.Interval = 0.9,
    simulated: options.Simulated = False,
    reading: options.IndexReading,
) -> None:
    """Combine recruit surveys into one index, and say which trigger levels it has crossed."""
    from fishbayes.indicators import read_surveys, simulate_trigger, trigger_index
    from fishbayes.indicators.trigger_performance import PerformanceSettings
    from fishbayes.io import parse_settings
    from fishbayes.report.trigger import trigger_report, trigger_verdict

    path = locate(source, "surveys.csv")
    data = read_surveys(path, simulated=simulated, **reading)
    chosen = given(reference_years=reference_years, method=method, lag=lag, window=window, cv=cv)
    if levels is not None:
        chosen["levels"] = number_list(levels, "--levels")
    trigger = trigger_index(data, **chosen, smoothing=smoothing.value, seed=seed, interval=interval)
    with results_folder(out, "trigger", path) as folder:
        performance = simulate_trigger(trigger, **realism, **decline)
        published = simulate_trigger(**realism, smoothing=smoothing.value, seed=seed)
        tested = parse_settings(PerformanceSettings, {**realism, **decline})
        beside = published if path == example_path(TRIGGER_EXAMPLE) / "surveys.csv" else None
        write(
            folder,
            trigger_report(trigger, path.name, performance, beside, tested),
            trigger_index=trigger.index,
            crossings=trigger.crossings,
            scaled_surveys=trigger.surveys,
            performance=performance,
            published_test=published,
        )
    print(trigger_verdict(trigger))
    latest = trigger.latest
    print_table(latest[["level", "crossed"]].assign(probability=latest["probability"].map(percent)))
    finish(out, *trigger.notes, caveat=data.caveat)


def traffic_lights_command(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A fit (fit.nc, or its folder), tables of year, indicator, value, or both; "
            "or an example's series: lobster.",
        ),
    ],
    out: options.Out,
    *,
    reference_years: Annotated[
        str | None, typer.Option(help="Years that set the quartiles; all if unset.")
    ] = None,
    recent_years: RecentYears = None,
    mature_share: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[STOCK=]R,P",
            help="Mature share of female recruits and post-recruits, for the spawning index.",
        ),
    ] = None,
    interval: options.Interval = 0.9,
    simulated: options.Simulated = False,
    reading: options.Reading,
) -> None:
    """Class each year of each mortality, abundance and fishery indicator by its quartile."""
    from fishbayes.report.traffic_lights import recent_counts, traffic_light_report

    fits = [locate(source, FIT_FILE) for source in sources if _is_fit(Path(source))]
    tables = [locate(source, "indicators.csv") for source in sources if not _is_fit(Path(source))]
    if len(fits) > 1:
        raise InputError(f"Give one fit at a time, not {len(fits)}.")
    if mature_share and not fits:
        raise InputError(
            "--mature-share applies to a fit's recruits and post-recruits; give a fit."
        )
    if simulated and not tables:
        raise InputError("--simulated labels a table; a fit keeps the label that it was made with.")
    series = [
        one
        for path in tables
        for one in fb.indicators.read_indicators(path, simulated=simulated, **reading)
    ]
    shares = dict(map(_mature_share, mature_share)) if mature_share else None
    settings = given(
        reference_years=reference_years, recent_years=recent_years, mature_share=shares
    )
    with results_folder(out, "traffic-lights", *fits, *tables) as folder:
        fit = fb.load_fit(fits[0]) if fits else None
        lights = fb.indicators.traffic_lights(fit, series, interval=interval, **settings)
        report = traffic_light_report(lights, " and ".join(path.name for path in fits + tables))
        write(folder, report, traffic_lights=lights.annual, recent_lights=lights.recent)
    print("Indicators in each class, by their recent mean:")
    print_table(recent_counts(lights))
    finish(out, *lights.notes, caveat=lights.caveat, converged=fit is None or fit.converged)


def _is_fit(path: Path) -> bool:
    return path.suffix.lower() == ".nc" or (path / FIT_FILE).is_file()


def _mature_share(text: str) -> tuple[str, dict[str, float]]:
    from fishbayes.summary import ALL

    place, _, numbers = text.rpartition("=")
    shares = number_list(numbers, "--mature-share")
    if len(shares) != 2:
        raise InputError(f"--mature-share takes two shares, such as GOM=0.03,0.8; not '{text}'.")
    return place or ALL, {"recruits": shares[0], "postrecruits": shares[1]}
