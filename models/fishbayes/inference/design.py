"""What a model is given: its data, settings and priors, checked against each other."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import xarray as xr
from pydantic import PlainSerializer, PlainValidator

from fishbayes.data.containers import Catch, Indices
from fishbayes.errors import InputError
from fishbayes.io import AsRead, Settings, parse_settings
from fishbayes.priors import Prior, PriorChoice, read_priors, resolve_priors
from fishbayes.priors.sets import read_sets, sets_and_named

#: Of every heavy-tailed error and step. The t's CDF has a closed form at 4 and at 5.
DEGREES_OF_FREEDOM = 4
DataT = TypeVar("DataT")
SettingsT = TypeVar("SettingsT", bound=Settings)
Value: TypeAlias = Prior | float
#: The labels along each dimension.
Coords: TypeAlias = Mapping[str, Sequence[object] | np.ndarray]


def central(value: Value) -> float:
    return float(value.quantile(0.5)) if isinstance(value, Prior) else value


def between(name: str, lower: float, upper: float = np.inf) -> PlainValidator:
    """For a setting that is a number or a prior: ``Annotated[Value, between(...), AS_JSON]``."""

    def check(value: object) -> Value:
        if isinstance(value, bool) or not isinstance(value, Real):
            prior = Prior.from_dict(value)
            prior.require_within(name, lower, np.inf if prior.quantile(0.5) < upper else upper)
            return prior
        if not lower < float(value) < upper:
            limit = f" and below {upper:g}" if upper < np.inf else ""
            raise ValueError(f"must be above {lower or 'zero'}{limit}, not {value}")
        return float(value)

    return PlainValidator(check)


AS_JSON = PlainSerializer(lambda value: value.to_dict() if isinstance(value, Prior) else value)


class CatchErrorSettings(Settings):
    """Of a model that takes ``catch_cv`` both as a setting and as a column."""

    catch_cv_fills_blanks: bool = False

    def catch_cvs(
        self, setting: np.ndarray | float, column: np.ndarray, default: float
    ) -> tuple[np.ndarray, list[str]]:
        """The setting, or else the column, or else the default; with notes. NaN is not given."""
        first, second = (column, setting) if self.catch_cv_fills_blanks else (setting, column)
        cvs = np.nan_to_num(np.where(np.isnan(first), second, first), nan=default)
        if not (np.abs(setting - column) > 0).any():
            return cvs, []
        if self.catch_cv_fills_blanks:
            return cvs, ["The catch_cv setting is used only where the file's column is blank."]
        return cvs, [
            "The catch_cv setting overrides the file's column. To use it only where that is "
            "blank, set catch_cv_fills_blanks = true."
        ]

    @staticmethod
    def from_earlier_format(stored: dict) -> dict:
        """In formats 1 and 2 the column came first, and a ``catch_cv`` of 0 was none at all."""
        if "catch_cv_fills_blanks" in stored:
            return stored
        stored = stored | {"catch_cv": stored.get("catch_cv") or None}
        places = (stored, *stored.get("sources", {}).values())
        is_set = any(place.get("catch_cv") is not None for place in places)
        return stored | {"catch_cv_fills_blanks": is_set}


@dataclass(frozen=True, eq=False)
class Schedule:
    """A value by year: fixed, or with a prior for each block of years.

    ``fixed`` is zero in the years that one of the ``priors`` covers, which ``blocks`` marks by
    prior and year. ``starts`` has the year under which the setting gave each prior. If it
    ``walks``, its log also takes a random walk from the first year.
    """

    fixed: np.ndarray
    priors: tuple[Prior, ...]
    blocks: np.ndarray
    starts: tuple[float, ...]
    walks: bool = False

    @property
    def central(self) -> np.ndarray:
        """By year, with each prior at its median."""
        return self.fixed + np.array([central(prior) for prior in self.priors]) @ self.blocks


#: What is known of a parameter: one thing for all its elements, a value for each, or a schedule.
Known: TypeAlias = Value | np.ndarray | tuple[Value, ...] | Schedule


@dataclass(frozen=True, eq=False)
class Design(Generic[DataT, SettingsT]):
    """A subclass lays these out for its graph, in cached properties. Nothing here needs PyMC.

    ``scales`` are the sizes of the data to which default priors are relative. Replicates keep
    them, so that they are fitted under the priors that made them.
    """

    #: The shipped set that has the default priors.
    prior_set: ClassVar[str]

    data: DataT
    settings: SettingsT
    given_priors: Mapping[str, Prior] = field(default_factory=dict)
    scales: xr.Dataset = field(default_factory=xr.Dataset)

    @classmethod
    def of(cls, data: DataT, settings: SettingsT, priors: PriorChoice) -> Self:
        return cls(data, settings, scales=cls.scales_of(data)).with_priors(priors)

    @staticmethod
    def scales_of(data: DataT) -> xr.Dataset:
        return xr.Dataset()

    @property
    def default_priors(self) -> Mapping[str, Prior]:
        return read_priors(self.prior_set)

    @property
    def priors(self) -> Mapping[str, Prior]:
        """Those of the parameters that are estimated."""
        return self.given_priors

    @property
    def notes(self) -> Sequence[str]:
        """What a reader of a Bayesian fit should know, such as a setting that had no effect."""
        return ()

    @property
    def fixed(self) -> Collection[str]:
        """The parameters that the settings decide, in place of the prior of the same name."""
        return ()

    @property
    def prior_notes(self) -> list[str]:
        """Each prior that is neither a default nor in use."""
        defaults, in_use = self.default_priors, self.priors
        return [
            f"The prior for {name} was not used, since these settings and data do not call for it."
            for name, prior in self.given_priors.items()
            if name not in in_use and prior != defaults.get(name)
        ]

    def refuse_priors_on(self, fixed: Collection[str], choice: PriorChoice) -> None:
        """A shipped set, or a whole one with a prior for all that is estimated, is meant for many
        models. Any other prior on what is ``fixed`` was meant for this one, and is a mistake."""
        sets, named = sets_and_named(choice, Path())
        stated = read_sets([each for each in sets if isinstance(each, Path)]) | named
        if stated.keys() >= self.priors.keys() & self.given_priors.keys():
            return
        for name in (name for name in stated if name in fixed):
            harmless = (self.default_priors.get(name), self.priors.get(name))
            if Prior.from_dict(stated[name]) not in harmless:
                remedy = 'set shape = "estimated"' if name == "shape" else f"the setting {name}"
                raise InputError(
                    f"{name} is fixed by the settings, so its prior would not be used. Remove the "
                    f"prior, or {remedy}."
                )

    def check(self, named: Collection[str]) -> None:
        """Refuse settings and priors that do not suit the data. The user has just set ``named``."""

    def with_priors(self, choice: PriorChoice) -> Self:
        chosen = resolve_priors(self.given_priors or self.default_priors, choice)
        return replace(self, given_priors=chosen)

    def with_settings(self, changes: Mapping[str, object]) -> Self:
        settings = parse_settings(type(self.settings), {**dict(self.settings), **changes})
        return replace(self, settings=settings)


class UsualData(Protocol):
    """What ``PopulationModel`` expects of a frozen dataclass of data, in the members that a
    subclass does not override. The arrays run over ``year``, and over ``series`` if there are
    several."""

    __dataclass_fields__: ClassVar[dict]
    catch: Catch
    indices: Indices
    stock: str
    simulated: bool
    as_read: AsRead

    def with_index(self, values: xr.DataArray) -> Self: ...

    def without_last(self, count: int) -> Self: ...

    def to_dataset(self) -> xr.Dataset: ...


class Inputs(NamedTuple):
    """A model's declaration of what it takes. ``reader`` names the public function that makes its
    ``data``, and ``from_spec`` makes them from a spec's ``[data]`` and the spec's folder."""

    data: type
    reader: str
    settings: type[Settings]
    design: type[Design]
    from_spec: Callable[[dict, Path], object] | None = None
