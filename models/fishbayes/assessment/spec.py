"""An assessment's spec: the model, its data and settings, and the analyses that follow the fit."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import field_validator

from fishbayes.assessment.members import EnsembleSettings, scenario_sections
from fishbayes.diagnostics.changes import stated
from fishbayes.diagnostics.grid import GridOptions, check_sensitivity
from fishbayes.errors import InputError, suggest
from fishbayes.indicators.series import IndicatorSettings
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import PopulationModel
from fishbayes.inference.registry import POPULATION_MODELS, model_class
from fishbayes.inference.registry import load_fit as load_fit
from fishbayes.inference.sampling import Sampling
from fishbayes.io import Settings, locate, parse_settings, read_toml
from fishbayes.io.shipped import example_names
from fishbayes.io.specs import overrides
from fishbayes.management.projection_settings import ProjectionSettings
from fishbayes.management.references import counted_sexes
from fishbayes.management.status_settings import StatusSettings
from fishbayes.priors.sets import merge_choices, sets_and_named

SPEC_FILE = "assessment.toml"
Section = dict[str, Any]
#: The keys of a scenario that are no settings of its model.
OF_A_MEMBER = ("spec", "model", "method", "data", "sampling", "status")


def check_stock_names(
    names: Mapping[str, str], model: PopulationModel, where: str
) -> dict[str, str]:
    stocks = list(model.catch_years)
    for label, name in names.items():
        if label not in stocks:
            raise InputError(f"{where}: there is no stock '{label}'. {suggest(label, stocks)}")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{where}: the name of '{label}' must be some text, not {name!r}.")
    shown = [names.get(stock, stock) for stock in stocks]
    if twice := [name for name in shown if shown.count(name) > 1]:
        raise InputError(f"{where}: two stocks are both called '{twice[0]}'.")
    return dict(names)


class Spec(Settings):
    """The top level of the file. Each section is checked by the part that uses it."""

    title: str = ""
    model: str = "catch-survey"
    method: str = "bayes"
    data: Section
    stock_names: Section = {}
    settings: Section = {}
    priors: Section | str | list[str] = {}
    sampling: Section = {}
    status: Section = {}
    projection: Section = {}
    indicators: Section | None = None
    sensitivity: Section = {}
    scenarios: dict[str, Section] = {}
    ensemble: EnsembleSettings | None = None

    @field_validator("model")
    @classmethod
    def _is_known(cls, model: str) -> str:
        if model not in POPULATION_MODELS:
            raise InputError(f"there is no model '{model}'. {suggest(model, POPULATION_MODELS)}")
        return model


@dataclass(frozen=True, eq=False)
class Assessment:
    """A checked spec. ``scenarios`` are its other states of nature, with their ``weights``.
    ``members`` are the same as assessments, since each may have its own method and sampling.
    ``notes`` name each of its values that a flag or keyword replaced."""

    model: PopulationModel
    method: str
    sampling: Mapping[str, Any]
    analyses: Mapping[str, Any]
    scenarios: Mapping[str, PopulationModel]
    weights: Mapping[str, float]
    files: tuple[Path, ...]
    notes: tuple[str, ...] = ()
    states_method: bool = False
    members: Mapping[str, "Assessment"] = field(default_factory=dict)
    ensemble: EnsembleSettings | None = None

    def require_scenarios(self) -> None:
        if not self.scenarios:
            raise InputError(
                "The spec has no ensemble. Add [scenarios.NAME] sections, or an [ensemble.grid]."
            )

    def require_grid(self) -> None:
        cases = set(self.analyses.get("sensitivity", ())) - set(GridOptions.model_fields)
        if not cases and not self.model.default_grid():
            raise InputError("This model fixes nothing to vary. Add a [sensitivity] section.")

    def fit(self, *, scenario: str | None = None, **options: Any) -> Fit:
        """Fit the model, or one scenario, as the spec says.

        The fit remembers the spec's status, projection and other analysis settings.

        Parameters
        ----------
        scenario
            The name of one of the spec's scenarios.
        **options
            Those of the model's ``fit``, such as ``seed`` or ``method``. The fit's notes name
            each of the spec's values that they replace.
        """
        if scenario is not None and scenario not in self.scenarios:
            raise InputError(f"No scenario '{scenario}'. {suggest(scenario, self.scenarios)}")
        if scenario is not None:
            member = self.members.get(scenario, self)
            return replace(member, model=self.scenarios[scenario], notes=self.notes).fit(**options)
        fit = self.model.fit(**{"method": self.method, **self.sampling, **options})
        written = {**self.sampling, **({"method": self.method} if self.states_method else {})}
        notes = (*fit.notes, *self.notes, *overrides(written, options))
        return replace(fit, spec={**self.analyses, "stated": stated(self.model)}, notes=notes)


def read_assessment(source: str | Path, **changes: Any) -> Assessment:
    """Read a TOML spec, a folder with an ``assessment.toml``, an example's name, or a data file.

    Parameters
    ----------
    source
        The path or name. With a ``model`` that reads a folder of data files, it may be that folder.
    **changes
        Sections whose keys replace the spec's own, such as ``settings={"q_ratio": 0.5}``. The
        fit's notes name each value that is replaced.

    Examples
    --------
    >>> assessment = fb.read_assessment("lobster", settings={"errors": "student-t"})
    >>> assessment.model.settings.errors, list(assessment.scenarios)
    ('student-t', ['M 0.15', 'M 0.4', 'M 0.65', 'M 0.9'])
    """
    path = _locate(source, changes.get("model"))
    is_spec = path.suffix.lower() == ".toml"
    written = read_toml(path) if is_spec else {"data": {"file": path.name}}
    with _naming(path if is_spec else None):
        spec, notes = _spec(written, changes, path)
        return _with_members(replace(_assessment(spec, path), notes=tuple(notes)), spec, path)


def read_after(last: Fit | None, source: str | Path, **changes: Any) -> Assessment:
    """Data without a spec are for the kind of model that was fitted last."""
    path = Path(source)
    has_spec = path.suffix.lower() == ".toml" or (path / SPEC_FILE).is_file() or not path.exists()
    kind = {} if last is None or has_spec else {"model": last.model.kind}
    return read_assessment(source, **kind | changes)


def _spec(written: Section, changes: Section, path: Path) -> tuple[Spec, list[str]]:
    written, changes = (_gather_priors(each, path.parent) for each in (written, changes))
    merged, notes = _overridden(written, changes)
    return parse_settings(Spec, {"title": path.stem, **merged}), notes


def _locate(source: str | Path, model: str | None) -> Path:
    """The spec or data file, or else a folder of data files for a model that was named."""
    folder = Path(source)
    if model not in POPULATION_MODELS or not folder.is_dir() or (folder / SPEC_FILE).is_file():
        return locate(source, SPEC_FILE)
    if getattr(model_class(model), "reads_folder", False):
        return folder.resolve()
    if str(source) in example_names(SPEC_FILE):
        return locate(source, SPEC_FILE)
    raise InputError(
        f"{source}: this folder has no {SPEC_FILE}, and a {model} model cannot read a folder. Name "
        "its data file or its spec."
    )


def _gather_priors(sections: Section, folder: Path) -> Section:
    """With any priors that are under ``[settings]`` moved to ``[priors]``."""
    settings = sections.get("settings")
    if not isinstance(settings, dict) or "priors" not in settings:
        return sections
    priors = merge_choices(sections.get("priors"), settings["priors"], folder)
    rest = {name: value for name, value in settings.items() if name != "priors"}
    return sections | {"priors": priors, "settings": rest}


def _overridden(written: Section, changes: Section) -> tuple[Section, list[str]]:
    """The changes beat what is written, key by key in each section, and each is noted."""
    merged, notes = written | changes, []
    for name in (name for name in written if name in changes):
        old, new = written[name], changes[name]
        if isinstance(old, dict) and isinstance(new, dict):
            merged[name] = old | new
            notes += [f"[{name}] {note}" for note in overrides(old, new)]
        else:
            notes += overrides({name: old}, changes)
    return merged, notes


def _assessment(spec: Spec, path: Path) -> Assessment:
    folder = path.parent
    kind = cast(type[PopulationModel], model_class(spec.model))
    if spec.method not in kind.methods:
        raise InputError(f"Unknown method '{spec.method}'. {suggest(spec.method, kind.methods)}")
    parse_settings(Sampling, spec.sampling, "[sampling]")
    settings = {"priors": spec.priors, **spec.settings}
    model = kind.from_spec(spec.data, _with_prior_paths(settings, folder), folder)
    analyses = _analyses(spec, model, folder)
    named = [*spec.data.values(), *(spec.indicators or {}).values()]
    files = (path, *(folder / name for name in named if isinstance(name, str)))
    read = model.as_read.table["file"].unique()
    files += tuple(each / name for each in files if each.is_dir() for name in read)
    found = Assessment(model, spec.method, spec.sampling, analyses, {}, {}, files)
    return replace(found, states_method="method" in spec.model_fields_set)


def _with_members(base: Assessment, spec: Spec, path: Path) -> Assessment:
    members, weights = {}, {}
    sections = scenario_sections(spec.scenarios, spec.ensemble, base.model, path.parent)
    for name, section in sections.items():
        with _naming(f"scenario '{name}'"):
            weights[name] = weight = section.pop("weight", 1.0)
            is_number = isinstance(weight, Real) and not isinstance(weight, bool)
            if not (is_number and 0 < weight < np.inf):
                raise InputError(f"weight must be a number above zero, not {weight!r}.")
            members[name] = _member(base, spec, path, section)
    return replace(
        base,
        scenarios={name: member.model for name, member in members.items()},
        weights=weights,
        files=tuple(file for each in (base, *members.values()) for file in each.files),
        members=members,
        ensemble=spec.ensemble,
    )


def _member(base: Assessment, spec: Spec, path: Path, section: Section) -> Assessment:
    """A scenario changes the base case, unless it names another kind of model or a spec of its
    own. It then takes only the base's sampling and status, where it states none."""
    own = {key: section.pop(key) for key in OF_A_MEMBER if key in section}
    settings, member = _with_prior_paths(section, path.parent), base
    status = {} if "status" in own else base.analyses["status"]
    written: Section = {"sampling": spec.sampling, "status": status}
    if "spec" in own:
        path = locate(path.parent / str(own.pop("spec")), SPEC_FILE)
        whole = read_toml(path)
        written |= whole | {"sampling": {**whole.get("sampling", {}), **spec.sampling}}
        member = _assessment(_spec(written, own, path)[0], path)
    elif own.get("model", spec.model) != spec.model:
        member = _assessment(_spec(written, own | {"settings": settings}, path)[0], path)
        settings = {}
    elif own:
        written |= {key: getattr(spec, key) for key in ("model", "method", "data", "settings")}
        member = _assessment(_spec(written | {"priors": spec.priors}, own, path)[0], path)
    analyses = {**base.analyses, "status": member.analyses["status"]}
    if member.model.kind != base.model.kind:
        analyses.pop("sensitivity", None)
    model = member.model.with_settings(**settings) if settings else member.model
    return replace(member, model=model, analyses=analyses)


def _analyses(spec: Spec, model: PopulationModel, folder: Path) -> Section:
    """The sections in a form that JSON can hold and that needs no other file."""
    status = StatusSettings.for_model(model, spec.status, "[status]")
    counted_sexes(model.series, status.sex)
    for stock, years in model.catch_years.items():
        status.periods(np.asarray(years), stock)
    kept: Section = {"title": spec.title, "status": status.to_spec()}
    if spec.stock_names:
        kept["stock_names"] = check_stock_names(spec.stock_names, model, "[stock_names]")
    if spec.projection:
        projection = parse_settings(ProjectionSettings, spec.projection, "[projection]")
        projection.choose_stocks(list(model.catch_years))
        kept["projection"] = projection.model_dump(mode="json", exclude_unset=True)
    if spec.indicators is not None:
        indicators = IndicatorSettings.from_spec(spec.indicators, folder)
        kept["indicators"] = indicators.model_dump(mode="json")
    if spec.sensitivity:
        kept["sensitivity"] = check_sensitivity(spec.sensitivity, model, folder)
    return kept


def _with_prior_paths(settings: Section, folder: Path) -> Section:
    """A prior set's file is found from the spec's folder, as the data are."""
    sets, named = sets_and_named(settings.get("priors"), folder)
    return settings | ({"priors": {"set": sets, **named}} if sets else {})


@contextmanager
def _naming(place: str | Path | None) -> Iterator[None]:
    """Put the place before any error that does not already name a row of a data file."""
    try:
        yield
    except InputError as error:
        if place is None or ", row " in str(error):
            raise
        raise InputError(f"{place}: {error}") from None
