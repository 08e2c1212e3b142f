"""``fishbayes recruitment``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fishbayes.cli import options
from fishbayes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PANEL = options.ASSESS


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A table with year, recruits and optionally cv; or a TOML file of stated "
            "parameters; or the example 'herring'.",
        ),
    ],
    out: options.Out,
    method: Annotated[str | None, typer.Option(help="bayes (default) or least-squares.")] = None,
    years: Annotated[int, typer.Option(help="Years to forecast.")] = 20,
    priors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Priors that replace the defaults (TOML).")
    ] = None,
    units: Annotated[str | None, typer.Option(help="Units of the recruits, for axes.")] = None,
    seed: options.Seed = options.DEFAULT_SEED,
    interval: options.Interval = 0.9,
    simulated: options.Simulated = False,
    quiet: options.Quiet = False,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = None,
) -> None:
    """Estimate an autoregressive model of recruitment, and forecast from it."""
    from fishbayes.cli.console import finish, print_table
    from fishbayes.io import FileOptions, OutputFolder, locate
    from fishbayes.recruitment import read_parameters, read_recruits
    from fishbayes.recruitment.forecasting import require_size
    from fishbayes.recruitment.model import RecruitmentModel
    from fishbayes.recruitment.parameters import STATED_FILE
    from fishbayes.recruitment.tables import forecast_tables
    from fishbayes.report.recruitment import recruitment_report
    from fishbayes.summary import interval_quantiles

    interval_quantiles(interval)
    require_size(years=years)
    path = locate(source, STATED_FILE)
    fitting = options.given(method=method, draws=draws, tune=tune, chains=chains)
    with OutputFolder(out, "recruitment", inputs=[path]) as folder:
        fit = None
        if path.suffix.lower() == ".toml":
            unused = fitting | options.given(
                priors=priors, units=units, simulated=simulated or None
            )
            if unused:
                raise InputError(f"--{next(iter(unused))} does not apply to stated parameters.")
        else:
            reading = FileOptions(decimal, encoding, sheet)  # type: ignore[arg-type]
            data = read_recruits(path, units=units or "", simulated=simulated, options=reading)
            fit = RecruitmentModel(data, priors=priors).fit(
                seed=seed, progress=not quiet, **fitting
            )
            fit.save(folder.path("fit.nc"))
            folder.write_table("convergence.csv", fit.convergence)
        cases = {
            name: forecast_tables(case, years=years, seed=seed, interval=interval)
            for name, case in ({path.name: fit} if fit else read_parameters(path)).items()
        }
        parameters = _joined({name: case.parameters for name, case in cases.items()})
        folder.write_table("parameters.csv", parameters)
        folder.write_table("forecast.csv", _joined({n: case.fan for n, case in cases.items()}))
        folder.write_table("paths.csv", _joined({n: case.paths for n, case in cases.items()}))
        folder.write_text("report.html", recruitment_report(cases, fit, interval).render())
    print_table(parameters.dropna(axis="columns", how="all"))
    for note in fit.notes if fit else ():
        print(note)
    finish(out, caveat=fit.caveat() if fit else "", converged=fit is None or fit.converged)


def _joined(tables: Mapping[str, "pd.DataFrame"]) -> "pd.DataFrame":
    """One table, with the key ``case`` if there are several."""
    import pandas as pd

    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["case"]).reset_index("case")
