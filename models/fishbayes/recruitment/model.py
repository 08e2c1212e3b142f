"""An AR(1) model of any series of recruit estimates."""

import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.errors import InputError, suggest
from fishbayes.inference.convergence import Health, convergence_table
from fishbayes.inference.dynamics import Autoregression
from fishbayes.inference.fit import Fit
from fishbayes.inference.model import Model
from fishbayes.inference.sampling import Sampling
from fishbayes.io import TableSource, parse_settings
from fishbayes.priors import Prior, PriorChoice, resolve_priors
from fishbayes.recruitment.autoregression import MAX_RHO, bootstrap, plug_in
from fishbayes.recruitment.series import read_recruits
from fishbayes.summary import ALL, SAMPLE_DIMS, SERIES_KEYS

MIN_PAIRS = 3
WHOLE_SERIES = pd.DataFrame([dict.fromkeys(SERIES_KEYS, ALL)])


class RecruitmentModel(Model):
    """Log recruits as a stationary AR(1) process, seen with gaps and estimation error.

    ``data`` is what ``read_recruits`` returns, or a file or DataFrame for it to read.
    """

    kind = "recruitment"
    methods = ("bayes", "least-squares")

    def __init__(self, data: xr.Dataset | TableSource, *, priors: PriorChoice = None):
        self.data = data if isinstance(data, xr.Dataset) else read_recruits(data)
        self._priors = resolve_priors("recruitment", priors)
        self._priors["sd"].require_within("sd", 0)
        self._priors["rho"].require_within("rho", -1, 1)

    @property
    def graph(self) -> Any:
        from fishbayes.recruitment.bayes import on_log_scale
        from fishbayes.recruitment.graph import build_graph, graph_data

        return build_graph(graph_data(*on_log_scale(self.data)), self._priors)

    @property
    def simulated(self) -> bool:
        return bool(self.data.attrs["simulated"])

    @property
    def priors(self) -> Mapping[str, Prior]:
        return dict(self._priors)

    def fit(
        self, *, method: str = "bayes", progress: bool = False, checks: bool = True, **sampling: Any
    ) -> Fit:
        if method not in self.methods:
            raise InputError(f"There is no method '{method}'. {suggest(method, self.methods)}")
        settings = parse_settings(Sampling, sampling)
        if method == "least-squares":
            return self._fit_plug_in(settings)
        from fishbayes.recruitment import bayes

        run = bayes.sample(self.data, self._priors, settings, progress=progress)
        groups = {"posterior": run.posterior, "sample_stats": run.sample_stats}
        if checks:
            groups |= bayes.check_groups(run.posterior, self.data, self._priors, settings)
        convergence = convergence_table(WHOLE_SERIES, [run.health])
        fit = Fit(self, groups | self._observed(), convergence, settings, notes=self._data_notes())
        fit.warn_if_unconverged()
        return fit

    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        priors = {name: prior.to_dict() for name, prior in self._priors.items()}
        return {"priors": priors}, {"recruits": self.data}

    @classmethod
    def from_stored(cls, settings: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        return cls(data["recruits"], **settings)

    def __repr__(self) -> str:
        years = self.data["year"].to_numpy()
        return f"<RecruitmentModel: {years[0]}-{years[-1]}>"

    def _data_notes(self) -> tuple[str, ...]:
        return tuple(json.loads(self.data.attrs.get("notes", "[]")))

    def _observed(self) -> dict[str, xr.Dataset]:
        estimates = self.data["recruits"].dropna("year")
        return {"observed_data": xr.Dataset({"log_recruits": np.log(estimates)})}

    def _fit_plug_in(self, sampling: Sampling) -> Fit:
        log_recruits = np.log(self.data["recruits"].to_numpy())
        if (pairs := np.isfinite(np.diff(log_recruits)).sum()) < MIN_PAIRS:
            raise InputError(
                f"Least squares needs {MIN_PAIRS} pairs of consecutive years, and there are "
                f"{pairs}. The method 'bayes' can use years that lie further apart."
            )
        best = plug_in(log_recruits)
        count = sampling.chains * sampling.draws
        replicates = bootstrap(log_recruits, count, sampling.rng("bootstrap"))
        notes = list(self._data_notes())
        if (self.data["cv"] > 0).any():
            notes.append("Least squares takes the estimates as exact; their CVs were not used.")
        if abs(best.rho) == MAX_RHO:
            notes.append(
                f"The autocorrelation was held to {best.rho:g}: the series does not return to a "
                "mean, so this model suits it poorly."
            )
        groups = {
            "posterior": _as_draws(replicates, log_recruits[-1]),
            "point": _as_draws(best, log_recruits[-1]),
        }
        convergence = convergence_table(WHOLE_SERIES, [Health(converged=True)])
        return Fit(
            self, groups | self._observed(), convergence, sampling, "least-squares", notes=(*notes,)
        )


def _as_draws(process: Autoregression, last_log_recruits: float) -> xr.Dataset:
    values = {
        "mean_log": process.mean_log,
        "sd": process.sd,
        "rho": process.rho,
        "variance_log": process.sd**2,
        "last_deviation": last_log_recruits - process.mean_log,
    }
    return xr.Dataset(
        {name: (SAMPLE_DIMS, np.reshape(value, (1, -1))) for name, value in values.items()},
        coords={"chain": [0], "draw": np.arange(np.size(process.rho))},
    )
