"""Sample each series' posterior, and gather the groups that ArviZ takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fishbayes.csm.draws import join_series, labelled, named_parameters, series_part
from fishbayes.csm.observations import log_likelihood, replicate_indices
from fishbayes.csm.population import Population
from fishbayes.csm.prior_draws import draw_prior, log_prior
from fishbayes.csm.settings import CatchSurveySettings
from fishbayes.csm.structure import Structure, graph_data, in_order, parameter_priors
from fishbayes.data.catch_survey import STAGES
from fishbayes.inference.compiled import Run, compile_once
from fishbayes.inference.prior_table import unconstrained_medians
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import Prior
from fishbayes.summary import SAMPLE_DIMS

MAX_PRIOR_DRAWS = 1000


def sample_series(
    population: Population,
    settings: CatchSurveySettings,
    priors: Mapping[str, Prior],
    year_slots: int,
    sampling: Sampling,
    progress: bool,
) -> Run:
    structure = Structure.of(population, settings, year_slots)
    data = graph_data(population, settings, priors, year_slots)
    parameters = parameter_priors(population, priors)

    def build() -> Any:
        from fishbayes.csm.graph import sampler_graph

        return sampler_graph(structure, data)

    def derive(raw: xr.Dataset) -> xr.Dataset:
        draws = {str(name): values.to_numpy() for name, values in raw.items()}
        draws |= named_parameters(population, parameters, draws["parameters"])
        for stage in STAGES:
            draws[stage] = np.exp(draws[f"log_{stage}"]) * population.catch_scale
        first = draws["postrecruits"][..., 0]
        draws["initial_postrecruits"] = first / np.exp(draws["recruit_mean_log"])
        return labelled(population, draws)

    return compile_once(structure, build, progress=progress).sample(
        data,
        sampling,
        sampling.rng(population.label),
        start={"parameters_unconstrained": unconstrained_medians(in_order(parameters))},
        derive=derive,
        # Correcting for even mild correlations gives half as many effective draws again.
        mass_matrix_eigval_cutoff=1.5,
    )


def check_groups(
    populations: Sequence[Population],
    runs: Sequence[Run],
    groups: Mapping[str, xr.Dataset],
    priors: Mapping[str, Prior],
    sampling: Sampling,
    *,
    heavy: bool,
) -> dict[str, xr.Dataset]:
    """The prior, the predictive groups and the pointwise densities."""
    rng = sampling.rng("checks")
    count = min(sampling.draws, MAX_PRIOR_DRAWS)
    prior = join_series(populations, [draw_prior(p, priors, count, rng) for p in populations])

    def predictive(draws: xr.Dataset) -> xr.Dataset:
        parts = [replicate_indices(p, series_part(draws, p), rng, heavy=heavy) for p in populations]
        coords = dict(groups["observed_data"].coords) | {dim: draws[dim] for dim in SAMPLE_DIMS}
        dims = (*SAMPLE_DIMS, "observation")
        return xr.Dataset({"index": (dims, np.concatenate(parts, axis=2))}, coords=coords)

    posterior = groups["posterior"]
    pairs = xr.concat(
        [log_likelihood(p, series_part(posterior, p), heavy=heavy) for p in populations], "pair"
    )
    numbering = {dim: np.arange(size) for dim, size in pairs.sizes.items()}
    densities = [log_prior(p, priors, r.posterior) for p, r in zip(populations, runs, strict=True)]
    return {
        "posterior_predictive": predictive(posterior),
        "log_likelihood": xr.Dataset({"index": pairs.assign_coords(numbering)}),
        "log_prior": join_series(populations, densities).fillna(0.0),
        "prior": prior,
        "prior_predictive": predictive(prior),
    }
