"""``fishbayes assess``, with ``update`` and ``ensemble``, which do all that it does and more;
``check``, which reads the same input and fits nothing; and ``init``, which copies an example."""

import re
import shlex
import shutil
from collections.abc import Iterable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

import typer

import fishbayes as fb
from fishbayes.cli import options
from fishbayes.cli.console import finish, print_table, results_folder, write
from fishbayes.cli.options import flag, given
from fishbayes.cli.summary import print_summary
from fishbayes.errors import InputError
from fishbayes.io import example_path
from fishbayes.page.wording import named_note, naming_stocks

if TYPE_CHECKING:
    from fishbayes.assessment.members import Members
    from fishbayes.assessment.results import Results
    from fishbayes.assessment.spec import Assessment
    from fishbayes.inference.fit import Fit

PANEL = options.ASSESS
MODEL = "Model (a spec takes every setting)"
PRODUCTION = "Surplus production"
AGES = "Age-structured"
STATUS = "Status"
BASE_ONLY = "This is the base case alone. The command fishbayes ensemble fits the spec's ensemble."
LONGEST_NAME = 100
# Notes on the example, results to compare it with, and the scripts that simulated it.
NOT_INPUT = ("README.md", "published_*", "truth*", "*.py", "__pycache__")
# The command that an example is for, by the first of these files that it has.
COMMANDS = {
    "assessment.toml": "assess {folder}",
    "mse.toml": "mse {folder}",
    "recruitment.toml": "recruitment {folder}",
    "catch_series.csv": "advice {folder}",
    "index.csv": "index {folder}",
    "surveys.csv": "trigger {folder} --reference-years 1995-1997",
    "tows.csv": "survey-indices {folder}",
    "GOM.toml": "per-recruit {file}",
}


def _resolved(path: Path, flag: str) -> str:
    return str(path.resolve())


class ModelFlags(TypedDict, total=False):
    natural_mortality: Annotated[float, flag(MODEL, "M per year, in every year.")]
    q_ratio: Annotated[float, flag(MODEL, "Catchability of recruits over that of post-recruits.")]
    catch_timing: Annotated[
        float, flag(MODEL, "Share of the year gone by when a pulse fishery takes its catch.")
    ]
    advice_in: Annotated[
        str, flag(MODEL, "numbers or weight; by default, whichever the catch is in.")
    ]
    recruitment: Annotated[
        str,
        flag(MODEL, "drifting (default), autoregressive, independent, beverton-holt or ricker."),
    ]
    spawner_lag: Annotated[int, flag(MODEL, "For a curve: years from spawning to recruitment.")]
    errors: Annotated[str, flag(MODEL, "lognormal (default) or student-t.")]
    priors: Annotated[str, flag(MODEL, "A prior set's name or TOML file.", "SET")]
    recruit_weight: Annotated[float, flag(MODEL, "Least squares: weight of the recruit residuals.")]
    bootstraps: Annotated[int, flag(MODEL, "Least squares: 2000 by default.")]
    shape: Annotated[str, flag(PRODUCTION, "schaefer (default), fox, estimated, or a number.")]
    resilience: Annotated[str, flag(PRODUCTION, "very-low, low, medium or high.")]
    fished_before: Annotated[
        str, flag(PRODUCTION, "Before the first catch: no, lightly, moderately or heavily.")
    ]
    fishery: Annotated[str, flag(PRODUCTION, "targeted (default), light or bycatch.")]
    f_ages: Annotated[str, flag(AGES, "Ages of the mean F, such as 2-4.", "FIRST-LAST")]


class DataFlags(options.Reading, total=False):
    simulated: options.Simulated
    catch_units: options.CatchUnits
    cpue: Annotated[
        str, flag(PRODUCTION, "The indices, if the data file has only catch.", "FILE"), _resolved
    ]
    se: Annotated[
        str, flag(PRODUCTION, "JABBA's table of log-scale standard errors.", "FILE"), _resolved
    ]
    index_columns: Annotated[
        list[str],
        flag(PRODUCTION, "Which columns are indices, if in doubt.", "A,B"),
        options.column_names,
    ]
    catch_columns: Annotated[
        list[str],
        flag(PRODUCTION, "Which columns add up to the catch.", "A,B"),
        options.column_names,
    ]
    effort_columns: Annotated[
        list[str], flag(PRODUCTION, "Effort, in place of an index.", "A,B"), options.column_names
    ]
    stock: Annotated[str, flag(PRODUCTION, "Which of a file's stocks, or a name.")]


class StatusFlags(TypedDict, total=False):
    reference: Annotated[
        str,
        flag(STATUS, "history, msy, spr, f0.1, stated, tier-3 or tier-4; by default the model's."),
    ]
    reference_years: Annotated[
        str, flag(STATUS, "Years of the thresholds; all by default.", "FIRST-LAST")
    ]
    recent_years: Annotated[int, flag(STATUS, "Years averaged; 3 under history.")]
    blending: Annotated[str, flag(STATUS, "F over areas: survivors (default) or abundance.")]
    spr: Annotated[float, flag(STATUS, "Share of unfished spawners per recruit; 0.4 under spr.")]
    stock_threshold: Annotated[float, flag(STATUS, "Under stated: the stock's limit.")]
    stock_target: Annotated[float, flag(STATUS, "Under stated: the stock's target.")]
    f_threshold: Annotated[float, flag(STATUS, "Under stated: the limit on F.")]
    f_target: Annotated[float, flag(STATUS, "Under stated: the target F.")]
    abc_buffer: Annotated[float, flag(STATUS, "Under a tier: the ABC is the OFL less this share.")]


class RunFlags(TypedDict, total=False):
    model: Annotated[
        str,
        typer.Option(
            help="For data with no spec: catch-survey (default), surplus-production or "
            "age-structured."
        ),
    ]
    method: Annotated[str, typer.Option(help="bayes (default), least-squares, or for sizes, mode.")]
    scenarios: Annotated[
        bool, typer.Option("--scenarios", help="Fit the spec's scenarios too, as an ensemble.")
    ]
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Also refit with other values of M and more.")
    ]
    no_comparisons: Annotated[
        bool, typer.Option("--no-comparisons", help="Skip least squares and other quick cases.")
    ]
    workers: Annotated[
        int, typer.Option(min=1, help="Processes for --sensitivity; one a core by default.")
    ]
    seed: options.SpecSeed


class AssessFlags(RunFlags, ModelFlags, StatusFlags, options.Sampler, DataFlags):
    """All that ``assess`` and ``check`` take."""


Source = Annotated[
    str, typer.Argument(help="A data file or folder, a TOML spec, or an example such as lobster.")
]


def _read(
    source: str, flags: AssessFlags, interval: float, last: "Fit | None" = None
) -> "Assessment":
    from fishbayes.assessment.spec import read_after
    from fishbayes.summary import interval_quantiles

    def among(names: Iterable[str]) -> dict[str, object]:
        return {name: value for name, value in flags.items() if name in names}

    interval_quantiles(interval)
    if "workers" in flags and not flags.get("sensitivity"):
        raise InputError("--workers applies only with --sensitivity.")
    priors = flags.pop("priors", None)
    if priors and priors.endswith(".toml"):
        priors = str(Path(priors).resolve())
    assessment = read_after(
        last,
        source,
        **given(**among(["model", "method"]), priors=priors),
        data=among(DataFlags.__annotations__),
        settings=among(ModelFlags.__annotations__),
        sampling=among(["seed", *options.Sampler.__annotations__]),
        status=among(StatusFlags.__annotations__),
    )
    if flags.get("scenarios"):
        from fishbayes.assessment.running import planned_members

        planned_members(assessment)
    if flags.get("sensitivity"):
        assessment.require_grid()
    return assessment


def check_command(
    source: Source,
    out: options.Out,
    *,
    flags: AssessFlags,
    interval: options.Interval = 0.9,
    quiet: options.Quiet = False,
) -> None:
    """Show what assess would read and assume, given the same arguments. Nothing is fitted."""
    assessment = _read(source, flags, interval)
    from fishbayes.assessment.checking import checked, page_of
    from fishbayes.report.stock.as_read import columns_table
    from fishbayes.summary import SIMULATED

    found = checked(assessment)
    with results_folder(out, "check", *assessment.files) as folder:
        write(folder, page_of(found), as_read=found.as_read)
    print_table(columns_table(found.as_read))
    notes = (f"Note: {note}" for note in found.notes)
    finish(out, *notes, caveat=SIMULATED if assessment.model.simulated else "")


def assess_command(
    source: Source,
    out: options.Out,
    *,
    flags: AssessFlags,
    interval: options.Interval = 0.9,
    quiet: options.Quiet = False,
) -> None:
    """Fit a model, and write its estimates, status, risk tables and report."""
    _assess(_read(source, flags, interval), out, flags, interval, quiet)


def ensemble_command(
    source: Annotated[str, typer.Argument(help="A spec with scenarios or an ensemble's grid.")],
    out: options.Out,
    *,
    flags: AssessFlags,
    interval: options.Interval = 0.9,
    quiet: options.Quiet = False,
) -> None:
    """Fit every model of a spec, and give the status, Kobe matrices and catch of their ensemble."""
    flags["scenarios"] = True
    _assess(_read(source, flags, interval), out, flags, interval, quiet)


def update_command(
    last_fit: Annotated[Path, typer.Argument(help="The last fit.nc, or its folder of results.")],
    source: Annotated[str, typer.Argument(metavar="INPUT", help="The new input, as for assess.")],
    out: options.Out,
    *,
    flags: AssessFlags,
    interval: options.Interval = 0.9,
    quiet: options.Quiet = False,
) -> None:
    """Assess again, and show how each change since the last fit moved status and the advice."""
    from fishbayes.assessment.running import last_fit_of

    path = last_fit / "fit.nc" if last_fit.is_dir() else last_fit
    if (out / "fit.nc").resolve() == path.resolve():
        raise InputError(f"{out}: this would replace the last assessment. Choose another --out.")
    last = last_fit_of(path)
    _assess(_read(source, flags, interval, last), out, flags, interval, quiet, last)


def _assess(
    assessment: "Assessment",
    out: Path,
    flags: AssessFlags,
    interval: float,
    quiet: bool,
    last: "Fit | None" = None,
) -> None:
    """All three commands keep one record of their files, so that each replaces another's."""
    seed = assessment.sampling.get("seed", last.sampling.seed if last else options.DEFAULT_SEED)
    how = {"seed": seed, "progress": not quiet}
    comparisons, members, bridge, grid = not flags.get("no_comparisons"), None, None, None
    with results_folder(out, "assess", *assessment.files) as folder, ExitStack() as stack:
        # Bad input is refused above without waiting for these.
        from fishbayes.assessment.results import assessment_results, saving
        from fishbayes.assessment.running import bridge_to, fit_members
        from fishbayes.batch.processes import cores
        from fishbayes.inference.reuse import reusing_series
        from fishbayes.progress import announce
        from fishbayes.report.second_core import SecondCore

        # The process that draws the figures starts while a core is idle.
        if cores() > 1:
            SecondCore()
        with reusing_series() if flags.get("scenarios") else nullcontext():
            if last is not None:
                bridge = bridge_to(assessment, last, interval, hindcast=comparisons, **how)
            fit = bridge.fit if bridge else assessment.fit(**how)
            if assessment.ensemble is not None and not flags.get("scenarios"):
                fit = replace(fit, notes=(*fit.notes, BASE_ONLY))
            stack.enter_context(saving(fit, folder.path("fit.nc")))
            if flags.get("scenarios"):
                members = fit_members(assessment, fit, seed=seed, progress=not quiet)
                for number, name in enumerate(assessment.scenarios, start=1):
                    stem = re.sub(r"[^A-Za-z0-9.]+", "-", name)[:LONGEST_NAME]
                    members.fits[name].save(folder.path(f"scenarios/{number}-{stem}.nc"))
        if flags.get("sensitivity"):
            grid = fb.diagnostics.sensitivity(fit, workers=flags.get("workers"), progress=not quiet)
        announce("Writing the tables and the report", show=not quiet)
        results = assessment_results(
            fit,
            interval,
            members=members,
            bridge=bridge,
            sensitivity=grid,
            comparisons=comparisons,
            progress=not quiet,
        )
        results.write(folder)
    _print(results, members, out)


def _print(results: "Results", members: "Members | None", out: Path) -> None:
    from fishbayes.page.report import plain
    from fishbayes.report import update
    from fishbayes.report.checks.comparison import ensemble_lines, status_overview

    failures = [*(members.failures if members else ())]
    with naming_stocks(results.fit.spec.get("stock_names", {})):
        if bridge := results.bridge:
            failures += bridge.failures
            print_table(plain(update.overview(bridge, in_brief=True)))
            print(*update.printed_lines(bridge), sep="\n")
        for line in failures:
            print(line)
        converged = results.fit.converged and not failures
        if results.scenarios is None:
            return print_summary(results, out, converged)
        print_table(plain(status_overview(results.scenarios)))
        notes = (f"Note: {named_note(note)}" for note in results.notes)
        lines = (*ensemble_lines(results.scenarios, results.risk), *notes, *results.fit.failures())
    return finish(out, *lines, caveat=results.caveat, converged=converged)


def init_command(
    example: Annotated[str, typer.Argument(help="An example's name, such as lobster.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
) -> None:
    """Copy an example's data and spec, to edit for your own stock."""
    source = example_path(example)
    names = sorted(path.name for path in source.iterdir() if not any(map(path.match, NOT_INPUT)))
    if taken := [name for name in names if (folder / name).exists()]:
        raise InputError(f"{folder}: already has {', '.join(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            shutil.copyfile(source / name, folder / name)
    except OSError as error:
        for name in names if folder.is_dir() else ():
            (folder / name).unlink(missing_ok=True)
        raise InputError(f"{folder}: cannot be written ({error.strerror}).") from error
    print(f"Copied {', '.join(names)} to {folder}.")
    print(f"Their source and units are in {source / 'README.md'}")
    print(f"Edit them, then run: {_next_command(folder, names)}")


def _next_command(folder: Path, names: list[str]) -> str:
    name = next(name for name in COMMANDS if name in names)
    here, file, out = (
        shlex.quote(p.as_posix()) for p in (folder, folder / name, folder / "results")
    )
    return f"fishbayes {COMMANDS[name].format(folder=here, file=file)} --out {out}"
