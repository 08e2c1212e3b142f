"""The PyMC graph: the priors as variables, and the rest of the density as one compiled node."""

import hashlib
from pathlib import Path
from typing import Any

from fishbayes.inference.graphs import DensityOp, pm, prior_variable, pt
from fishbayes.size.curves_kernel import ORDER
from fishbayes.size.density_kernel import DENSITY_DATA, log_density
from fishbayes.size.design import Design
from fishbayes.size.parameters import DIMS, estimated, fixed

DENSITY = DensityOp(log_density, [1])
# The cached machine code holds every kernel that the density calls, so all must be in its key.
_SOURCES = sorted(Path(__file__).parent.glob("*_kernel.py"))
DENSITY.kernel += hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]


def build_graph(design: Design) -> Any:
    """All that differs between data sets of one extent is ``pm.Data``, so one compile serves."""
    priors = estimated(design)
    used = {dim for name in ["log_recruits", *priors] for dim in DIMS[name]}
    with pm.Model(coords={dim: design.coords[dim] for dim in sorted(used)}, model=None) as graph:
        parameters = {name: pm.Data(name, design.arrays[name]) for name in fixed(design)}
        # Its prior, the autoregression, is part of the density.
        parameters["log_recruits"] = pm.Flat("log_recruits", dims="recruit_year")
        for name, prior in priors.items():
            parameters[name] = prior_variable(name, prior, dims=DIMS[name] or None)
        theta = pt.concatenate([parameters[name].ravel() for name in ORDER if name in parameters])
        data = [pm.Data(name, design.arrays[name]) for name in DENSITY_DATA]
        pm.Potential("population", DENSITY.log_density(theta, *data))
    return graph
