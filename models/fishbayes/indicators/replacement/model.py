"""The Bayesian replacement-ratio model, in which the survey sees the stock with error."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.containers import Catch
from fishbayes.errors import InputError, suggest
from fishbayes.indicators.indices import IndexData, indices_by_survey
from fishbayes.indicators.replacement import marginal
from fishbayes.indicators.replacement.record import Record, weights_by_lag
from fishbayes.indicators.replacement.series import survey_series
from fishbayes.indicators.replacement.settings import RatioSettings
from fishbayes.inference import Fit, Model, Run, Sampling, compile_once, convergence_table
from fishbayes.io import parse_settings
from fishbayes.priors import Prior, PriorChoice, resolve_priors
from fishbayes.progress import announce
from fishbayes.summary import ALL, SAMPLE_DIMS

PRIOR_SET = "replacement-ratio"
SUPPORTS = {"observation_sd": (0, math.inf), "process_sd": (0, math.inf), "process_rho": (-1, 1)}


class ReplacementRatioModel(Model):
    """The line of replacement ratio on relative F, fitted to the true index behind each survey.

    Each survey has its own parameters.

    Parameters
    ----------
    data : IndexData
        From ``read_catch_index``.
    priors : str, Path or mapping, optional
        A prior set's name or TOML file, or priors by name. They replace the defaults one by one.
    **settings
        ``lags``, ``weights``, ``target_growth``, ``recent_years``, and ``msy`` or
        ``biomass_proxy``, as for ``replacement_ratios``.
    """

    kind = "replacement-ratio"
    methods = ("bayes",)

    def __init__(self, data: IndexData, *, priors: PriorChoice = None, **settings: Any):
        self.data = data
        self.settings = parse_settings(RatioSettings, settings)
        self.settings.check_against(data)
        self.records = [Record(series, self.settings) for series in survey_series(data)]
        self._priors = resolve_priors(PRIOR_SET, priors)
        for name, support in SUPPORTS.items():
            self._priors[name].require_within(name, *support)

    @property
    def simulated(self) -> bool:
        return self.data.simulated

    @property
    def priors(self) -> Mapping[str, Prior]:
        return dict(self._priors)

    @property
    def graph(self) -> Any:
        from fishbayes.inference.graphs import DensityOp, pm, prior_variable, pt

        likelihood = DensityOp(marginal.log_likelihood, [2])
        with pm.Model(coords={"survey": self.data.surveys}) as graph:
            data = [pm.Data(name, values) for name, values in self._graph_data().items()]
            parameters = [
                prior_variable(name, self._priors[name], dims="survey")
                for name in marginal.PARAMETERS
            ]
            pm.Potential("likelihood", likelihood.log_density(pt.stack(parameters, axis=1), *data))
        return graph

    def fit(
        self, *, method: str = "bayes", progress: bool = False, checks: bool = True, **sampling: Any
    ) -> Fit:
        """Sample the posterior, which also has ``true_index``, by survey and year.

        There is no ``prior_predictive`` group: the first years' levels have no informative prior.

        Parameters
        ----------
        method : {"bayes"}
            The only method; ``replacement_ratios`` has the classical ones.
        progress : bool
            Show a progress bar.
        checks : bool
            Also make the groups that ArviZ's checks need.
        **sampling
            ``seed``, ``draws``, ``tune``, ``chains``, ``target_accept`` and ``retries``.
        """
        if method not in self.methods:
            raise InputError(f"There is no method '{method}'. {suggest(method, self.methods)}")
        plan = parse_settings(Sampling, sampling)
        surveys = self.data.surveys
        runs = [self._sample(survey, plan, progress) for survey in surveys]
        posterior = xr.concat([run.posterior[list(marginal.PARAMETERS)] for run in runs], "survey")
        posterior = posterior.assign_coords(survey=surveys)
        posterior["true_index"] = self._true_index(posterior, plan.rng("states"))
        groups = {
            "posterior": posterior,
            "sample_stats": _pooled_stats(runs),
            "observed_data": self.data.indices.values.to_dataset(name="index"),
        }
        if checks:
            groups |= self._check_groups(posterior, plan.rng("checks"))
        parts = pd.DataFrame({"stock": ALL, "area": surveys, "sex": ALL})
        convergence = convergence_table(parts, [run.health for run in runs])
        notes = (*self.data.notes, *(note for record in self.records for note in record.notes()))
        fit = Fit(self, groups, convergence, plan, notes=notes)
        fit.warn_if_unconverged()
        return fit

    def to_stored(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        indices, catch = self.data.indices, self.data.catch
        assert catch is not None
        settings = self.settings.model_dump(mode="json") | {
            "priors": {name: prior.to_dict() for name, prior in self._priors.items()},
            "simulated": self.simulated,
            "units": {"index": indices.units, "catch": catch.units},
        }
        series = xr.Dataset({"index": indices.values, "cv": indices.cv, "catch": catch.values})
        return settings, {"series": series}

    @classmethod
    def from_stored(cls, settings: dict[str, Any], data: dict[str, xr.Dataset]) -> Self:
        settings, series = dict(settings), data["series"]
        units = settings.pop("units")
        indices = indices_by_survey(series["index"], series["cv"], units["index"])
        catch = Catch(series["catch"], units["catch"])
        return cls(IndexData(indices, catch, settings.pop("simulated")), **settings)

    def _sample(self, survey: str, plan: Sampling, progress: bool) -> Run:
        """The surveys share nothing, so each is sampled alone and one compiled graph serves all."""
        alone = type(self)(self.data.select(survey), priors=self._priors, **dict(self.settings))
        structure = (self.kind, tuple(self._priors.items()))
        compiled = compile_once(structure, lambda: alone.graph, progress=progress)
        announce(f"Sampling {survey}", show=progress)
        return compiled.sample(
            alone._graph_data(), plan, plan.rng(survey), jitter=0.3, low_rank=False
        )

    def _graph_data(self) -> dict[str, np.ndarray]:
        records = np.array([record.rows() for record in self.records])
        return {"records": records, "weights": weights_by_lag(self.settings)}

    def _by_survey_and_year(self, values: list[np.ndarray]) -> xr.DataArray:
        return self.data.indices.values.copy(data=np.array(values))

    def _true_index(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.DataArray:
        draws = posterior.to_dataarray().transpose("survey", *SAMPLE_DIMS, "variable").to_numpy()
        paths = []
        for record, parameters in zip(self.records, draws, strict=True):
            flat = np.ascontiguousarray(parameters.reshape(-1, len(marginal.PARAMETERS)))
            normals = rng.standard_normal((len(flat), self.data.years.size))
            logs = marginal.draw_log_index(
                flat, record.rows(), weights_by_lag(self.settings), normals
            )
            in_span = np.exp(logs[:, record.series.span] + record.log_index_centre)
            paths.append(record.series.over_all_years(in_span).reshape(*parameters.shape[:2], -1))
        dims = (*SAMPLE_DIMS, "survey", "year")
        return xr.DataArray(np.stack(paths, axis=2), dims=dims, coords={"year": self.data.years})

    def _check_groups(
        self, posterior: xr.Dataset, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        """Replicates and pointwise densities, of the log index, given each draw of the truth."""
        observed = self._by_survey_and_year([record.log_index for record in self.records])
        known = self._by_survey_and_year([record.known_variance for record in self.records])
        truth = posterior["true_index"].where(observed.notnull())
        variance = (posterior["observation_sd"] ** 2 + known).transpose(*truth.dims)
        replicates = truth * np.exp(variance**0.5 * rng.standard_normal(truth.shape))
        density = -0.5 * ((np.log(truth) - observed) ** 2 / variance + np.log(2 * np.pi * variance))
        prior, log_prior = xr.Dataset(), xr.Dataset()
        for name, belief in self._priors.items():
            draws = posterior[name]
            prior[name] = draws.copy(data=belief.sample(rng, draws.shape))
            log_prior[name] = draws.copy(data=belief.log_density(draws))
        return {
            "posterior_predictive": xr.Dataset({"index": replicates}),
            "log_likelihood": xr.Dataset({"index": density}).fillna(0.0),
            "prior": prior,
            "log_prior": log_prior,
        }


def _pooled_stats(runs: list[Run]) -> xr.Dataset:
    """The statistics of the surveys' separate chains, as those of one joint chain."""
    stats = xr.concat([run.sample_stats for run in runs], "survey")
    return stats[["energy", "lp"]].sum("survey").assign(diverging=stats["diverging"].any("survey"))
