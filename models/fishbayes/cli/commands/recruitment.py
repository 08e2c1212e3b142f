"""``fishbayes recruitment``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer

from fishbayes.cli import options
from fishbayes.cli.console import finish, print_table, results_folder, write
from fishbayes.cli.options import covariate_scenario, flag, future_values, given, name_list, refuse
from fishbayes.io import locate

if TYPE_CHECKING:
    import pandas as pd

    from fishbayes.recruitment.model import RecruitmentModel

PANEL = options.ASSESS
PROCESS = "Process"
SCORING = "Scoring out of sample"
FORECAST_YEARS = 20


class ScoringFlags(TypedDict, total=False):
    origins: Annotated[int, flag(SCORING, "The most forecasts from one series.")]
    every: Annotated[int, flag(SCORING, "Years between their starts.")]
    drop_last: Annotated[int, flag(SCORING, "Last years to ignore; 3 by default.")]
    min_years: Annotated[int, flag(SCORING, "Fewest years to fit; 20 by default.")]
    max_years: Annotated[int, flag(SCORING, "Most years to fit; 35 by default.")]


def recruitment_command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A table with year, recruits and optionally cv; or a TOML file of stated "
            "parameters; or the example 'herring'.",
        ),
    ],
    out: options.Out,
    *,
    method: Annotated[str | None, typer.Option(help="bayes (default) or least-squares.")] = None,
    years: Annotated[
        int | None, typer.Option(help="Years to forecast: 20 by default, or 10 to validate.")
    ] = None,
    recruitment: Annotated[
        str | None,
        flag(
            PROCESS,
            "drifting (default), autoregressive, independent, beverton-holt or ricker. To "
            "validate, several between commas, also resampled and recent.",
        ),
    ] = None,
    spawner_lag: Annotated[
        int | None, flag(PROCESS, "For a curve: years from spawning to recruitment.")
    ] = None,
    spawners: Annotated[
        str | None, flag(PROCESS, "For a curve: future spawners, VALUE or YEAR=VALUE,...", "VALUE")
    ] = None,
    covariates: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="Columns that recruitment may depend on.")
    ] = None,
    covariate: Annotated[
        list[str] | None, flag(PROCESS, options.FUTURE_COVARIATE, "NAME=VALUE")
    ] = None,
    validate: Annotated[
        bool,
        typer.Option(
            "--validate",
            help="Score forecasts from past years, of one series or of each stock.",
            rich_help_panel=SCORING,
        ),
    ] = False,
    scoring: ScoringFlags,
    placement: options.Placement,
    priors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Priors that replace the defaults (TOML).")
    ] = None,
    units: Annotated[str | None, typer.Option(help="Units of the recruits, for axes.")] = None,
    seed: options.Seed = options.DEFAULT_SEED,
    interval: options.Interval = 0.9,
    simulated: options.Simulated = False,
    quiet: options.Quiet = False,
    reading: options.Reading,
    sampler: options.Sampler,
) -> None:
    """Fit a recruitment process and forecast from it, or score such forecasts."""
    from fishbayes.io import FileOptions
    from fishbayes.recruitment.forecasting import STATED_FILE
    from fishbayes.summary import interval_quantiles

    interval_quantiles(interval)
    path = locate(source, STATED_FILE)
    process = given(recruitment=recruitment, spawner_lag=spawner_lag, priors=priors)
    columns = given(covariates=covariates and name_list(covariates), simulated=simulated or None)
    file = FileOptions(**reading)
    forecasting = given(method=method, units=units, spawners=spawners, covariate=covariate)
    how = {"seed": seed, "progress": not quiet}
    is_stated = path.suffix.lower() == ".toml"
    if is_stated:
        unused = [*forecasting, *sampler, *process, *columns, *given(validate=validate or None)]
        refuse([*unused, *reading], "does not apply to stated parameters")
    if validate:
        refuse(forecasting, "does not apply with --validate")
        process |= given(recruitment=recruitment and name_list(recruitment))
        settings = given(**process, **columns, **scoring, **placement, **how, horizon=years)
        _validate(path, out, **settings, sampling=sampler, options=file, interval=interval)
        return
    refuse([*scoring, *placement], "does not apply without --validate")
    outlook = given(
        covariates=covariate_scenario(covariate, "--covariate") if covariate else None,
        spawners=spawners and future_values(spawners, "--spawners"),
    )
    model = None
    if not is_stated:
        from fishbayes.recruitment import read_recruits
        from fishbayes.recruitment.forecasting import check_outlook
        from fishbayes.recruitment.inputs import CURVES
        from fishbayes.recruitment.model import RecruitmentModel

        columns |= {"units": units or "", "spawners": recruitment in CURVES}
        model = RecruitmentModel(read_recruits(path, options=file, **columns), **process)
        check_outlook(model, **outlook)
    fitting = given(**how, **sampler, method=method)
    years = FORECAST_YEARS if years is None else years
    _forecast(path, out, model, fitting, outlook, years=years, seed=seed, interval=interval)


def _forecast(
    path: Path,
    out: Path,
    model: "RecruitmentModel | None",
    fitting: dict[str, Any],
    outlook: dict[str, Any],
    **how: Any,
) -> None:
    from fishbayes.recruitment import read_parameters
    from fishbayes.recruitment.forecasting import forecast_tables, outlook_sentences, require_size
    from fishbayes.recruitment.sections import recruitment_report

    require_size(years=how["years"])
    with results_folder(out, "recruitment", path) as folder:
        fit = model.fit(**fitting) if model else None
        if fit:
            fit.save(folder.path("fit.nc"))
            folder.write_table("convergence.csv", fit.convergence)
        cases = {
            name: forecast_tables(case, **how, **outlook)
            for name, case in ({path.name: fit} if fit else read_parameters(path)).items()
        }
        parameters = _joined({name: case.parameters for name, case in cases.items()})
        folder.write_table("forecast.csv", _joined({n: case.fan for n, case in cases.items()}))
        folder.write_table("paths.csv", _joined({n: case.paths for n, case in cases.items()}))
        assumed = outlook_sentences(fit, outlook) if fit else []
        report = recruitment_report(cases, fit, how["interval"], assumed)
        write(folder, report, parameters=parameters)
    print_table(parameters.dropna(axis="columns", how="all"))
    if fit:
        finish(out, *fit.notes, *fit.failures(), caveat=fit.caveat(), converged=fit.converged)
    else:
        finish(out)


def _validate(path: Path, out: Path, **settings: Any) -> None:
    from fishbayes.recruitment import validate
    from fishbayes.recruitment.sections import score_overview, validation_report, verdict
    from fishbayes.summary import caveat_of

    with results_folder(out, "recruitment", path) as folder:
        found = validate(path, **settings)
        tables = {name: getattr(found, name) for name in ("scores", "forecasts", "skipped")}
        write(folder, validation_report(found), **tables)
    print(f"Mean recruitment over the next {found.protocol.horizon} years:")
    print_table(score_overview(found))
    finish(out, verdict(found), *found.notes, caveat=caveat_of(found.scores))


def _joined(tables: Mapping[str, "pd.DataFrame"]) -> "pd.DataFrame":
    """One table, with the key ``case`` if there are several."""
    import pandas as pd

    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["case"]).reset_index("case")
