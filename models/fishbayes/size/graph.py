"""The PyMC graphs: the model with its named priors, and the same density as the sampler runs it."""

from typing import Any

import numpy as np

from fishbayes.inference.graphs import DensityOp, pm, prior_variable, pt
from fishbayes.size.curves_kernel import ORDER
from fishbayes.size.density_kernel import log_density, log_posterior
from fishbayes.size.design import Design
from fishbayes.size.packing import pack_design
from fishbayes.size.parameters import DIMS, estimated, fixed


def named_graph(design: Design) -> Any:
    priors = estimated(design)
    used = {dim for name in ["log_recruits", *priors] for dim in DIMS[name]}
    with pm.Model(coords={dim: design.coords[dim] for dim in sorted(used)}, model=None) as graph:
        parameters = {name: pm.Data(name, value) for name, value in fixed(design).items()}
        # Its prior, the autoregression, is part of the population's density.
        parameters["log_recruits"] = pm.Flat("log_recruits", dims="recruit_year")
        for name, prior in priors.items():
            parameters[name] = prior_variable(name, prior, dims=DIMS[name] or None)
        theta = pt.concatenate([parameters[name].ravel() for name in ORDER if name in parameters])
        packed = pm.Data("design", pack_design(design.arrays))
        pm.Potential("population", DensityOp(log_density, [1]).log_density(theta, packed))
    return graph


def sampler_graph(coordinates: int, space: np.ndarray) -> Any:
    """Data, settings and priors are all ``pm.Data``, so only the count of coordinates is fixed."""
    with pm.Model(model=None) as graph:
        sampled = pm.Flat("sampled", shape=coordinates)
        density = DensityOp(log_posterior, [1]).log_density(sampled, pm.Data("space", space))
        pm.Potential("posterior", density)
    return graph
