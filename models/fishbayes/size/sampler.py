"""Where the sampler starts and the coordinates in which it moves. None of it changes the model."""

from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fishbayes.inference.compile import Bend, Chains, Density, Run, Whitened, pm, pt, recurrence
from fishbayes.inference.compile import TensorVariable as Tensor
from fishbayes.inference.convergence import Health
from fishbayes.inference.fit import Fit
from fishbayes.inference.fitting import assemble, model_parts
from fishbayes.inference.graph_draws import Arrays, PartDraws
from fishbayes.inference.mode import Mode, find_mode
from fishbayes.inference.model import Model
from fishbayes.inference.sampling import Sampling
from fishbayes.priors import Prior
from fishbayes.progress import announce
from fishbayes.size.design import SizeDesign
from fishbayes.summary import SAMPLE_DIMS

# The joint density rises without limit as a process's SD shrinks, so it has no useful mode there.
HELD_AT_THE_MODE = (
    *("recruit_sd", "recruit_rho", "recruit_drift_sd", "sex_ratio_sd"),
    *("fishing_sd", "fishing_rho"),
)
# Recruits and initial numbers over the reference catch. Searches start with plenty of animals.
STARTING_SCALES = (4.0, 12.0, 40.0)
# A first guess at the unconstrained SD of those that are held, which the warm-up corrects.
HELD_SD = 0.4
# Parameters that the data barely fix alone, and the power of each through which it acts.
BENT = {"moult_mortality": 1, "initial_sd": -2, "dome_sd": -2}


def posterior_mode(design: SizeDesign, density: Density) -> Mode:
    """``density`` is the graph's, compiled or not."""
    free = np.ones(density.start.size, bool)
    for name in density.layout.keys() & HELD_AT_THE_MODE:
        free[density.layout[name]] = False
    with threadpool_limits(1):
        return find_mode(density, starting_points(design, density), free)


def starting_points(design: SizeDesign, density: Density) -> list[np.ndarray]:
    """Unconstrained. What the user added starts where PyMC would."""
    priors, starts = design.priors, [density.start.copy() for _ in STARTING_SCALES]
    medians = {name: prior.quantile(0.5) for name, prior in priors.items()}
    for start, scale in zip(starts, STARTING_SCALES, strict=True):
        for name, value in (medians | _starting_values(design, scale)).items():
            start[density.layout[name]] = _unconstrained(value, priors.get(name))
    return starts


def _starting_values(design: SizeDesign, scale: float) -> dict[str, np.ndarray | float]:
    """Log F is given in the sampler's coordinates, where zero follows the catch."""
    priors, values = design.priors, {"log_recruits": np.log(scale)}
    guesses: dict[str, np.ndarray | float] = dict.fromkeys(
        ["mean_recruits", "initial_abundance"], scale / 1.5
    )
    if "fishing_sd" in priors:
        efforts, values["log_fishing_mortality"] = design.efforts, 0.0
        guesses["mean_fishing_mortality"] = np.minimum(efforts.typical_catch / scale, 1)
        # F varies about as much as the catch does, less the error in that.
        fleet, spread = efforts.fleet, efforts.guess**2 - 1 / efforts.precision
        guesses["fishing_sd"] = np.sqrt(np.bincount(fleet, spread).clip(0) / np.bincount(fleet))
    for name in guesses.keys() & priors.keys():
        values[name] = np.clip(guesses[name], *priors[name].quantile([0.05, 0.995]))
    return values


def _unconstrained(value: np.ndarray | float, prior: Prior | None) -> np.ndarray:
    """By PyMC's transforms for the prior's bounds."""
    lower, upper = (-np.inf, np.inf) if prior is None else prior.support
    if lower > -np.inf:
        return np.log((value - lower) / (upper - value if upper < np.inf else 1))
    return np.log(upper - value) if upper < np.inf else np.asarray(value)


def _whitened(design: SizeDesign, density: Density, mode: Mode) -> Whitened:
    priors = design.priors
    powers = BENT if "moult_mortality" in priors else BENT | {"natural_mortality": 1}
    bent = [Bend(n, power, *priors[n].support) for n, power in powers.items() if n in priors]
    return Whitened(density, mode.point, mode.covariance(HELD_SD), bent)


def _draws_at(part: PartDraws, density: Density, points: np.ndarray) -> Arrays:
    """From unconstrained points by chain and draw."""
    free = part.evaluator.constrained(density.split(points.reshape(-1, points.shape[-1])))
    return part.complete(free, points.shape[:2])


def sample_from_mode(
    design: SizeDesign,
    part: PartDraws,
    sampling: Sampling,
    rng: np.random.Generator,
    progress: bool,
) -> Chains:
    density = part.evaluator.density(progress=progress)
    mode = posterior_mode(design, density)
    space = _whitened(design, density, mode)

    def derive(points: np.ndarray) -> Arrays:
        return _draws_at(part, density, np.array([space.unconstrained(each) for each in points]))

    return Chains(space, sampling, rng, derive)  # type: ignore[arg-type]


def fit_mode(
    model: Model,
    design: SizeDesign,
    sampling: Sampling,
    *,
    progress: bool | None = False,
    checks: bool = True,
    compiled: bool = False,
) -> Fit:
    """Draws from the normal approximation; without a true peak, they all stay at the point.

    Compiling takes far longer than one search, so it is worth while only for many of them.
    """
    announce("Finding the posterior mode", show=progress)
    parts = model_parts(model)
    (part,) = parts.values()
    density = part.evaluator.density() if compiled else part.evaluator.uncompiled_density()
    mode = posterior_mode(design, density)
    noise = sampling.rng("mode").normal(size=(sampling.draws, mode.point.size))
    space = _whitened(design, density, mode)
    points = space.unconstrained(noise * mode.free * mode.converged)
    points[:, ~mode.free] = mode.point[~mode.free]
    health = Health(True) if mode.converged else _without_a_peak(density, mode)

    def gathered(points: np.ndarray, checks: bool) -> Fit:
        run = Run(_draws_at(part, density, points[None]), xr.Dataset(), health)
        return assemble(model, parts, [run], sampling, checks=checks)

    fit = gathered(points, checks)
    point = gathered(mode.point[None], False).posterior
    groups = {name: group for name, group in fit.groups.items() if name != "sample_stats"}
    groups["point"] = point.assign(log_density=(SAMPLE_DIMS, [[mode.log_density]]))
    return replace(fit, groups=groups, method="mode")


def _without_a_peak(density: Density, mode: Mode) -> Health:
    """Names the parameters along which the density is flattest, or curves the wrong way."""
    weight = np.zeros(mode.point.size)
    weight[mode.free] = np.linalg.eigh(np.nan_to_num(mode.precision))[1][:, 0] ** 2
    shares = {name: weight[place].sum() for name, place in density.layout.items()}
    return Health(
        False,
        note="no peak was found",
        failed_parameters=", ".join(name for name, share in shares.items() if share > 0.1),
        what_to_try="Fix these, give them firmer priors, or fit the full posterior.",
    )


class Smoothed(pm.distributions.transforms.Transform):
    """Log F as its standardised departures from a Kalman smoother's estimate.

    Where catch is uncertain and effort steady, each log F is held tightly by its neighbours, and
    the SD can move only as fast as all of them do together: a funnel. Sampling the innovations
    would mend that, but make the opposite funnel where catch is precise.

    Were the guess exact and the steps normal, these would be independent and standard normal in
    the posterior, whatever the process's SD and autocorrelation.
    """

    name = "smoothed"
    ndim_supp = 1

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, carried, pulled, sd = _smoother(*inputs[2:])
        added = pulled + sd * value
        return mean + carried * recurrence(0.0, carried, added) + added

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, carried, pulled, sd = _smoother(*inputs[2:])
        deviation = value - mean
        return (deviation - carried * _rolled(deviation, 1) - pulled) / sd

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(_smoother(*inputs[2:])[-1]).sum(axis=-1)


def _smoother(
    mean: Tensor, sd: Tensor, rho: Tensor, guess: Tensor, precision: Tensor
) -> list[Tensor]:
    """Given the one before, a deviation is ``carried`` times it plus ``pulled``, with an SD."""
    variance = sd**2 * (1 - rho**2)
    # The precision from a step's own catch and all later ones, as if the series were endless.
    next_variance, next_rho = _rolled(variance, -1), _rolled(rho, -1)
    b = precision * next_variance + next_rho**2 - 1
    ahead = 2 * precision / (pt.sqrt(b**2 + 4 * precision * next_variance) - b)
    remaining = 1 / (1 + variance * ahead)
    carried, evidence = rho * remaining, precision * guess
    evidence += recurrence(0.0, carried, carried * evidence, backward=True)
    return [mean, carried, variance * remaining * evidence, pt.sqrt(variance * remaining)]


def _rolled(values: Tensor, by: int) -> Tensor:
    return pt.concatenate([values[..., -by:], values[..., :-by]], axis=-1)
