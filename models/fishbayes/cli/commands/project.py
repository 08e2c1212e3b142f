"""``fishbayes project`` and ``compare``, which work from one or several stored fits."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer

import fishbayes as fb
from fishbayes.cli import options
from fishbayes.cli.console import finish, print_table, results_folder, write
from fishbayes.cli.options import (
    FutureValues,
    covariate_scenario,
    flag,
    given,
    name_list,
    number_list,
    pairs,
)
from fishbayes.errors import InputError
from fishbayes.page.wording import percent

if TYPE_CHECKING:
    from fishbayes.ages.agepro import Agepro
    from fishbayes.management.risk import RiskTables

PANEL = options.ASSESS
OPTIONS = "Options to compare"
SCENARIO = "Scenario"
GOALS = "Goals to solve for"
FITS = "Several fits"
#: Flags that are repeated, and so are singular where their settings are plural.
PLURALS = {"measure": "measures", "covariate": "covariates"}


def _catches(text: str, flag: str) -> list[float]:
    if re.search(r",0\d\d(,|$)", text):
        raise InputError(f"{flag} {text}: write numbers without thousands separators.")
    return number_list(text, flag)


def _levels(text: str, flag: str) -> list[float | str]:
    def level(part: str) -> float | str:
        try:
            return float(part)
        except ValueError:
            return part

    return [level(part) for part in name_list(text)]


def _ramp(text: str, flag: str) -> dict[str, float | str]:
    values = _levels(text, flag)
    if len(values) not in (2, 3):
        raise InputError(
            f"{flag} takes LOW,HIGH or LOW,HIGH,F, such as 0.5,1,target; not '{text}'."
        )
    return dict(zip(("closed_below", "full_above", "fishing_mortality"), values, strict=False))


def _measures(texts: list[str], flag: str) -> dict[str, float]:
    return pairs(",".join(texts), flag)


class SeveralFits(TypedDict, total=False):
    weights: Annotated[list[float], flag(FITS, "One a fit; equal by default.", "1,2"), number_list]
    names: Annotated[str, flag(FITS, "One a fit; by default its file's.", "A,B")]


class ProjectionFlags(TypedDict, total=False):
    years: Annotated[int, typer.Option(help="Years to project; 10 by default.")]
    stock: Annotated[str, typer.Option(help="Project this stock alone.")]
    catch_multipliers: Annotated[
        list[float], flag(OPTIONS, "Multiples of recent catch.", "0,0.5,1"), number_list
    ]
    catches: Annotated[list[float], flag(OPTIONS, "Constant catches.", "10,20"), _catches]
    fishing_mortality: Annotated[
        list[float | str],
        flag(OPTIONS, "Constant F: numbers, threshold, target or recent.", "0.3,target"),
        _levels,
    ]
    effort_multipliers: Annotated[
        list[float], flag(OPTIONS, "Multiples of recent effort.", "0.8,1"), number_list
    ]
    schedule: Annotated[
        dict[str, float], flag(OPTIONS, "Catch year by year.", "YEAR=CATCH,..."), pairs
    ]
    ramp: Annotated[
        dict[str, float | str],
        flag(OPTIONS, "F rises from 0 to F as abundance/threshold rises.", "LOW,HIGH[,F]"),
        _ramp,
    ]
    measure: Annotated[
        dict[str, float],
        flag(OPTIONS, "A change of regulation in every option.", "NAME=VALUE"),
        _measures,
    ]
    known_catch: Annotated[
        dict[str, float], flag(OPTIONS, "Catch before the options begin.", "YEAR=CATCH,..."), pairs
    ]
    known_fishing_mortality: Annotated[
        dict[str, float], flag(OPTIONS, "F before the options begin.", "YEAR=F,..."), pairs
    ]
    start_year: Annotated[
        int, flag(OPTIONS, "When options begin; recent catch is taken until then.")
    ]
    recruitment: Annotated[
        str, flag(SCENARIO, "fitted (default), recent, resampled, autoregressive or independent.")
    ]
    recruitment_years: Annotated[str, flag(SCENARIO, "Years to resample.", "FIRST-LAST")]
    covariate: Annotated[
        dict[str, FutureValues],
        flag(SCENARIO, options.FUTURE_COVARIATE, "NAME=VALUE"),
        covariate_scenario,
    ]
    natural_mortality: Annotated[float, flag(SCENARIO, "Future M.")]
    natural_mortality_multiplier: Annotated[
        float, flag(SCENARIO, "Future M as a multiple of the fit's.")
    ]
    implementation_cv: Annotated[
        float, flag(SCENARIO, "CV of what is taken around what is decided.")
    ]
    average_years: Annotated[
        int, flag(SCENARIO, "Judge status on the mean of this many years; 1 by default.")
    ]
    p_star: Annotated[
        list[float], flag(GOALS, "Accepted chances of overfishing.", "0.25,0.4"), number_list
    ]
    p_star_years: Annotated[int, flag(GOALS, "Years for which P* must hold; 1 by default.")]
    ices_rule: Annotated[
        bool, flag(GOALS, "The 35th percentile of the catch at FMSY, cut below half of BMSY.")
    ]
    rebuild_by: Annotated[int, flag(GOALS, "Year by which to rebuild.", "YEAR")]
    rebuild_to: Annotated[str, flag(GOALS, "target (default) or threshold.")]
    rebuild_probability: Annotated[
        float, flag(GOALS, "Chance of rebuilding that is required; 0.5 by default.")
    ]
    age_at_maturity: Annotated[float, flag(GOALS, "For generation time.")]
    fecundity_at_age: Annotated[
        list[float],
        flag(GOALS, "From age 1, for Goodyear's generation time.", "0,0,5,9"),
        number_list,
    ]


def project_command(
    fits: Annotated[
        list[Path],
        typer.Argument(
            metavar="FIT.nc...",
            help="A stored fit, one for each state of nature, or AGEPRO's .inp file.",
        ),
    ],
    out: options.Out,
    *,
    flags: ProjectionFlags,
    spec: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML file with a projection section.")
    ] = None,
    several: SeveralFits,
    seed: options.FitSeed = None,
    interval: options.Interval = 0.9,
    quiet: options.Quiet = False,
) -> None:
    """Risk tables, catch limits and rebuilding plans from a stored fit, without refitting."""
    from fishbayes.io.specs import overrides
    from fishbayes.management.agepro import projection_from
    from fishbayes.management.projection import project
    from fishbayes.management.projection_settings import laid_over
    from fishbayes.management.risk import risk_tables
    from fishbayes.report.risk.section import risk_report
    from fishbayes.summary import interval_quantiles, join_caveats

    interval_quantiles(interval)
    if flags.get("recruitment_years"):
        flags.setdefault("recruitment", "resampled")
    asked = {PLURALS.get(name, name): value for name, value in given(**flags, seed=seed).items()}
    written = {} if spec is None else _projection_section(spec)
    settings = laid_over(written, asked)
    paths = _named_paths(fits, several.get("names"))
    agepro = _agepro_file(fits, several)
    with results_folder(
        out, "project", *(agepro.files if agepro else paths.values()), spec
    ) as folder:
        if agepro:
            projection, stored = projection_from(agepro, settings, not quiet), {}
        else:
            loaded = {name: fb.load_fit(path) for name, path in paths.items()}
            stored = next(iter(loaded.values())).spec.get("projection", {})
            projection = project(
                loaded, weights=several.get("weights"), progress=not quiet, **settings
            )
        tables = risk_tables(projection, interval=interval)
        tables.write(folder)
        write(folder, risk_report(tables, f"Projected from {', '.join(map(str, paths.values()))}"))
    _print_summary(tables)
    for note in (*overrides(written, asked), *overrides(stored, settings, "the fit's")):
        print(f"Note: {note}")
    finish(out, caveat=join_caveats(background.caveat for background in tables.stocks.values()))


def compare_command(
    fits: Annotated[
        list[Path], typer.Argument(metavar="FIT.nc...", help="Two or more stored fits.")
    ],
    out: options.Out,
    *,
    several: SeveralFits,
    seed: options.FitSeed = None,
    interval: options.Interval = 0.9,
    quiet: options.Quiet = False,
) -> None:
    """Overlay fits, and give the status and risk tables of their weighted ensemble."""
    from fishbayes.management.projection import project
    from fishbayes.management.risk import risk_tables
    from fishbayes.page.report import plain
    from fishbayes.report.checks import comparison as shown
    from fishbayes.summary import join_caveats

    paths, weights = _named_paths(fits, several.get("names")), several.get("weights")
    if (out / "fit.nc").exists():
        raise InputError(f"{out}: this would replace a fit's own results. Choose another --out.")
    with results_folder(out, "compare", *paths.values()) as folder:
        loaded = {name: fb.load_fit(path) for name, path in paths.items()}
        found = fb.diagnostics.compare(loaded, weights, interval=interval)
        risk, notes = None, list(found.notes)
        if found.ensemble is not None:
            try:
                how = given(seed=seed, weights=weights, progress=not quiet)
                risk = risk_tables(project(loaded, **how), interval=interval)
                risk.write(folder)
            except InputError as error:
                notes.append(f"There are no risk tables. {error}")
        by_fit = {"estimates_by_fit": found.estimates, "status_by_fit": found.status}
        write(folder, shown.comparison_report(found, risk, notes), **by_fit, status=found.ensemble)
    print_table(plain(shown.status_overview(found)))
    caveat = join_caveats(fit.caveat() for fit in loaded.values())
    converged = all(fit.converged for fit in loaded.values())
    finish(out, *shown.ensemble_lines(found, risk), *notes, caveat=caveat, converged=converged)


def _agepro_file(fits: Sequence[Path], several: SeveralFits) -> "Agepro | None":
    if not any(path.suffix.lower() == ".inp" for path in fits):
        return None
    if len(fits) > 1 or several:
        raise InputError("An AGEPRO file is projected alone, with no --weights or --names.")
    from fishbayes.ages.agepro import read_agepro

    return read_agepro(fits[0])


def _projection_section(spec: Path) -> dict[str, Any]:
    from fishbayes.io import parse_settings, read_toml
    from fishbayes.management.projection_settings import ProjectionSettings

    if (section := read_toml(spec).get("projection")) is None:
        raise InputError(f"{spec}: there is no [projection] section.")
    parse_settings(ProjectionSettings, section, f"{spec}: projection")
    return section


def _named_paths(fits: Sequence[Path], names: str | None) -> dict[str, Path]:
    """Each fit's file, by the name given or the shortest part of its path that tells it apart."""
    paths = [path / "fit.nc" if path.is_dir() else path for path in fits]
    if names is not None:
        labels = name_list(names)
        if len(set(filter(None, labels))) != len(paths) or len(labels) != len(paths):
            raise InputError(f"--names needs {len(paths)} different names, one for each fit.")
        return dict(zip(labels, paths, strict=True))
    parts: list[Callable[[Path], str]] = [lambda p: p.stem, lambda p: p.resolve().parent.name, str]
    for part in parts:
        if len(named := {part(path): path for path in paths}) == len(paths):
            return named
    raise InputError("The same fit is given twice; use --weights to count it more.")


def _print_summary(tables: "RiskTables") -> None:
    from fishbayes.report.risk.section import present_state, recruitment_lines
    from fishbayes.report.risk.summary import overview

    for stock, background in tables.stocks.items():
        print(f"Stock: {background.name or stock}. {present_state(background)}")
        print_table(overview(tables, stock, cell=percent).reset_index(names="Option"))
    if len(solved := tables.limits.dropna(subset="estimate")):
        limits = solved["estimate"].map("{:.10g}".format)
        print_table(
            solved[["stock", "goal", "quantity"]].assign(
                limit=limits, verified=solved["p_verified"].map(percent)
            )
        )
    for note in [*recruitment_lines(tables), *tables.notes]:
        print(note)
