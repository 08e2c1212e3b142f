"""What every model offers. Status, projections, diagnostics and reports use nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd
import xarray as xr

from fishbayes.display import Displayed
from fishbayes.inference.assumed import Assumed, QuickCase
from fishbayes.inference.dynamics import Dynamics
from fishbayes.priors import Prior

if TYPE_CHECKING:
    from fishbayes.inference.fit import Fit

#: Of every heavy-tailed error and step. The t's CDF has a closed form at 4 and at 5.
DEGREES_OF_FREEDOM = 4


class Model(ABC, Displayed):
    """Data, settings and priors. A model is immutable, can be pickled, and compiles nothing
    until it is fitted, so bad input is refused at once."""

    kind: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]
    #: Fits stored in a format before this one are of an earlier statistical model.
    changed_in_format: ClassVar[int] = 1
    #: By free variable, the quantity that tables of priors show in its place.
    shown_as: ClassVar[Mapping[str, str]] = {}

    @property
    @abstractmethod
    def graph(self) -> Any:
        """The ``pm.Model``."""

    @property
    @abstractmethod
    def simulated(self) -> bool:
        """Whether the data are simulated, which every output then says."""

    @property
    @abstractmethod
    def priors(self) -> Mapping[str, Prior]:
        """The priors in use, by name."""

    @abstractmethod
    def fit(
        self,
        *,
        method: str = "bayes",
        progress: bool | None = None,
        checks: bool = True,
        **sampling: Any,
    ) -> "Fit":
        """Fit the model, and check that the fit converged.

        Parameters
        ----------
        method
            One of the model's ``methods``: ``"bayes"``, or its quick or classical alternative.
        progress
            Whether to show progress. By default it is shown in a terminal or a notebook.
        checks
            Whether to add the groups ``prior``, ``prior_predictive``, ``posterior_predictive``,
            ``log_likelihood`` and ``log_prior``. A fit that needs none of them is quicker without.
        **sampling
            ``seed``; the ``draws`` and warm-up steps (``tune``) of each of so many ``chains``;
            ``target_accept``; and the ``retries`` allowed if the checks fail.
        """

    @abstractmethod
    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Settings that JSON can hold, with every default spelt out, and the data by name."""

    @classmethod
    @abstractmethod
    def from_stored(cls, settings: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        """The inverse of ``to_stored``."""

    def migrate(self, groups: dict[str, xr.Dataset], format_version: int) -> dict[str, xr.Dataset]:
        """The groups of a fit that was stored in an earlier format, in today's form."""
        return groups

    def without_code(self, additions: Sequence[str]) -> Self:
        """This model, just opened from a fit whose graph had these additions."""
        return self

    def replicating(self, observed: xr.Dataset) -> Self:
        """This model, with a replicate's values for any observations that the user added."""
        return self

    def for_arviz(self, groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """A fit's groups, with the names and dimensions of the graph."""
        return dict(groups)


class PopulationModel(Model):
    """A model of one or more populations (series), fitted to catch and survey indices.

    Its ``observed_data`` has ``index`` along ``observation``, one positive or zero value each,
    with the coordinates ``observation_series``, ``observation_survey``, ``observation_stage``
    and ``observation_year``. The predictive groups hold replicates under the same names.
    """

    #: What ``[status] reference`` may be, with the default first. For "msy", the posterior has
    #: ``msy``, ``b_msy`` and ``f_msy``.
    references: ClassVar[tuple[str, ...]] = ("history", "tier-3", "tier-4")
    #: Whether every index is in proportion to ``stock_quantity``, which is all of the state.
    #: Strategy evaluation can then carry the indices into the future.
    indices_follow_stock: ClassVar[bool] = False

    @property
    def stock_quantity(self) -> str:
        """What measures the stock: a name in ``trajectories``, ``Step.amounts`` and ``units``."""
        return "abundance"

    @property
    def heavy_tailed_indices(self) -> bool:
        """Whether the indices' log errors are Student-t, so that ``log_sd`` is their scale."""
        return False

    @property
    def joins_series(self) -> bool:
        """Whether the series of a stock share a parameter, so that each informs the others."""
        return False

    @property
    def labels(self) -> Mapping[str, str]:
        """Words for any quantity whose name does not say enough, such as when it is counted."""
        return {}

    @classmethod
    @abstractmethod
    def from_spec(cls, data: dict[str, Any], settings: dict[str, Any], folder: Path) -> Self:
        """From a spec's ``[data]`` and ``[settings]``, whose paths are relative to ``folder``."""

    @property
    @abstractmethod
    def series(self) -> pd.DataFrame:
        """``stock, area, sex`` of each population, indexed by its label on the ``series`` axis."""

    @property
    @abstractmethod
    def catch_years(self) -> Mapping[str, range]:
        """By stock, the years in which all of its series have catch."""

    @property
    @abstractmethod
    def units(self) -> Mapping[str, str]:
        """Units by quantity, for axes and tables: ``abundance``, ``catch``, ``index`` and more."""

    @property
    @abstractmethod
    def observed(self) -> xr.Dataset:
        """The ``observed_data`` group."""

    @abstractmethod
    def trajectories(self, posterior: xr.Dataset) -> xr.Dataset:
        """Annual quantities over ``chain, draw, series, year``, NaN where a series has none.

        They include ``stock_quantity``, ``catch`` and ``fishing_mortality``. A model in numbers
        has ``abundance`` and ``recruits`` at the start of the year, and ``natural_mortality``.
        The crab rules read ``mature_biomass`` and ``directed_fishing_mortality`` if they are there.
        Series are combined by summing, except that variables with ``attrs["rate"]`` set are
        averaged, weighted by abundance.
        """

    @abstractmethod
    def expected_indices(self, posterior: xr.Dataset) -> xr.Dataset:
        """``expected`` (the median index) and ``log_sd`` over ``chain, draw, observation``.

        The posterior may come from this model after ``withhold_indices``.
        """

    @abstractmethod
    def dynamics(self, posterior: xr.Dataset, stock: str) -> Dynamics:
        """The last state and the one-year step of a stock, from which projections run."""

    def assumptions(self, method: str = "bayes") -> list[Assumed]:
        """What the model takes as given, as the rows of a report's table.

        Parameters
        ----------
        method
            How it is fitted, since a method may leave some settings unused.
        """
        return []

    def default_grid(self) -> dict[str, dict[str, Any]]:
        """The cases that ``diagnose`` refits unasked, as in a spec's ``[sensitivity]``."""
        return {}

    def quick_cases(self, method: str) -> list[QuickCase]:
        """The refits that ``assess`` compares a fit with. None may need compiling.

        Parameters
        ----------
        method
            That of the fit.
        """
        return []

    @abstractmethod
    def with_settings(self, **changes: Any) -> Self:
        """A new model of the same data, under other settings.

        Parameters
        ----------
        **changes
            Any of the model's keywords. ``priors`` replaces only those that it names.
        """

    @abstractmethod
    def with_observations(self, observed: xr.Dataset) -> Self:
        """The same model and priors on one replicate from a predictive group."""

    @abstractmethod
    def peel(self, years: int) -> Self:
        """The model as it would have stood some years earlier.

        Parameters
        ----------
        years
            How many of the last calendar years to remove.
        """

    @abstractmethod
    def withhold_indices(self, after: int) -> Self:
        """The model with all of its catch, but without its later surveys.

        Parameters
        ----------
        after
            The last year whose surveys are kept.
        """
