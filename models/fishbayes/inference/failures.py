"""Why chains failed their checks: which parameters, in the user's words, and what to try."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fishbayes.inference.convergence import (
    MAX_RHAT,
    MIN_BFMI,
    MIN_ESS,
    STILL_WARMING,
    Health,
    by_element,
    normal_scores,
)
from fishbayes.inference.series_draws import SEPARATOR
from fishbayes.page.wording import listed, number, span
from fishbayes.summary import SAMPLE_DIMS, UNTOLD

if TYPE_CHECKING:
    from fishbayes.inference.model import Model

MOST_NAMED = 3
# Standard errors by which divergent draws must stand apart, among so many parameters.
CLEARLY_APART = 3.5
# A chain that has settled on a mode mixes well there, though it disagrees with the others.
SETTLED_RHAT = 1.05


@dataclass(frozen=True)
class Parameter:
    """A variable's draws. ``prior`` is the key under which a user gives it one, if there is any."""

    words: str
    prior: str
    draws: xr.DataArray

    @classmethod
    def of(cls, model: "Model", name: str, draws: xr.DataArray) -> "Parameter":
        submodel, _, name = name.rpartition(SEPARATOR)
        stem = re.sub(r"^log_|_steps$|(_level)?(_\d+)?$", "", name)
        shown = re.sub(r"^log_|_steps$", "", model.shown_as.get(name, name))
        words = re.sub(r"\bsd\b", "SD", shown.replace("_", " "))
        if submodel and getattr(model, "joins_series", False):
            words += f" of {model.submodels.get(submodel, submodel)}"
        keys = (name, model.shown_as.get(name, name), stem)
        return cls(words, next((key for key in keys if key in model.priors), ""), draws)

    @property
    def flat(self) -> np.ndarray:
        return self.draws.data.reshape(*self.draws.shape[:2], -1)

    def called(self, elements: np.ndarray) -> str:
        """With the years, fleets and so on of these elements, as the data label them."""
        dims, shape = self.draws.dims[len(SAMPLE_DIMS) :], self.draws.shape[len(SAMPLE_DIMS) :]
        said = [self.words]
        for dim, places in zip(dims, np.unravel_index(elements, shape or 1), strict=False):
            labels = self.draws[dim].data[np.unique(places)].tolist()
            kind = str(dim).rpartition(SEPARATOR)[2]
            if "year" in kind:
                said.append(f"in {span(labels)}")
            elif self.draws.sizes[dim] > 1 and labels[0] not in UNTOLD:
                names = [str(label) for label in labels[:MOST_NAMED]]
                names += ["others"] * (len(labels) > MOST_NAMED)
                noun = "" if isinstance(labels[0], str) else re.sub(r".*_dim_\d+|_", " ", kind)
                said.append(" ".join(filter(None, ["for", noun.strip(), listed(names)])))
        return " ".join(said)


@dataclass(frozen=True)
class Unmixed:
    """A parameter with elements that failed, and the diagnostics of the worst."""

    parameter: Parameter
    elements: np.ndarray
    worst: np.ndarray
    rhat: float
    ess: float

    def __str__(self) -> str:
        figures = f"R-hat {self.rhat:.3f}, ESS {self.ess:.0f}"
        return f"{self.parameter.called(self.elements)} ({figures})"


def explained(
    model: "Model", health: Health, free: Mapping[str, xr.DataArray], stats: xr.Dataset
) -> Health:
    """The failed ``health`` of chains, with its ``failed_parameters`` and ``what_to_try``."""
    parameters = [Parameter.of(model, name, draws) for name, draws in free.items()]
    chains, draws, _ = parameters[0].flat.shape
    if chains < 2:
        return replace(health, what_to_try="Sample at least two chains (--chains 4).")
    if np.isnan(health.max_rhat):
        advice = "Look for a prior or a fixed value that the data rule out."
        return replace(health, failed_parameters="all", what_to_try=advice)
    named: list[str] = []
    advice_for = []
    if health.max_rhat > MAX_RHAT or min(health.min_ess_bulk, health.min_ess_tail) < MIN_ESS:
        unmixed = _unmixed(parameters)
        named += map(str, unmixed[:MOST_NAMED])
        if others := len(unmixed[MOST_NAMED:]):
            named.append(f"{others} more")
        advice_for.append(_for_mixing(unmixed, chains, draws))
    if health.divergences > 0:
        cause, side = _where_divergent(parameters, stats["diverging"].data)
        named.append(f"{health.divergences:.0f} divergent draw(s){side}")
        smaller = "Take smaller steps (target_accept = 0.99 and retries = 3 under [sampling])"
        advice_for.append(f"{smaller}{_or_firmer(cause)}.")
    if health.min_bfmi < MIN_BFMI:
        cause = _tied_to(parameters, stats["lp"].data) if "lp" in stats else None
        named.append(f"the tails of {cause.words if cause else 'the posterior'} (low E-BFMI)")
        advice_for.append(f"Warm up for longer (--tune 2000){_or_firmer(cause)}.")
    return replace(health, failed_parameters="; ".join(named), what_to_try=" ".join(advice_for))


def _unmixed(parameters: list[Parameter]) -> list[Unmixed]:
    """Worst first. If only something derived from them failed, it is the nearest to failing."""
    found = []
    for parameter in parameters:
        rhat, ess = by_element(parameter.flat)
        shortfall = np.fmax((rhat - 1) / (MAX_RHAT - 1), MIN_ESS / ess)
        if (shortfall > 0).any():
            at = np.nanargmax(shortfall)
            elements = np.flatnonzero(shortfall >= min(1, shortfall[at]))
            worst = Unmixed(parameter, elements, parameter.flat[..., at], rhat[at], ess[at])
            found.append((shortfall[at], worst))
    found.sort(key=lambda pair: -pair[0])
    return [each for place, (shortfall, each) in enumerate(found) if shortfall > 1 or not place]


def _for_mixing(unmixed: list[Unmixed], chains: int, draws: int) -> str:
    if chains * draws < 2 * MIN_ESS:
        return f"{chains * draws} draws are too few: leave --draws and --tune at their defaults."
    apart = [each for each in unmixed if each.rhat > STILL_WARMING and _has_modes(each.worst)]
    if apart:
        worst = next((each for each in apart if each.parameter.prior), apart[0])
        medians = np.median(worst.worst, axis=1)
        return (
            f"The chains settled on different values of {worst.parameter.words}, from "
            f"{number(medians.min())} to {number(medians.max())}, so longer ones will not help. "
            f"Rule out what is implausible with a prior on {worst.parameter.prior or 'it'}, fix "
            "it, or simplify that part of the model."
        )
    cause = next((each.parameter for each in unmixed[:MOST_NAMED] if each.parameter.prior), None)
    return f"Run longer chains (--draws {4 * draws}){_or_firmer(cause)}."


def _has_modes(chains: np.ndarray) -> bool:
    """Whether each chain agrees with itself, unlike one that is still on its way."""
    rhat, _ = by_element(chains.T[None])
    return bool(np.median(np.nan_to_num(rhat, nan=np.inf)) < SETTLED_RHAT)


def _or_firmer(cause: Parameter | None) -> str:
    if cause is None or not cause.prior:
        return ""
    return f", or give {cause.prior} a firmer prior or a fixed value, if you have grounds for one"


def _scores(parameters: list[Parameter]) -> Iterator[tuple[Parameter, np.ndarray]]:
    """Normal scores by element and draw, of the parameters on which a user can put a prior."""
    for each in parameters:
        if each.prior and each.flat.size:
            scores = normal_scores(np.moveaxis(each.flat, 2, 0))
            yield each, scores.reshape(len(scores), -1)


def _where_divergent(
    parameters: list[Parameter], diverging: np.ndarray
) -> tuple[Parameter | None, str]:
    """The parameter in whose tail the divergences gather, if any, and words for that."""
    cause, side, furthest = None, "", CLEARLY_APART
    for parameter, scores in _scores(parameters):
        apart = scores[:, diverging.ravel()].sum(axis=1) / np.sqrt(max(diverging.sum(), 1))
        if abs(apart[at := np.abs(apart).argmax(keepdims=True)].item()) > furthest:
            cause, furthest = parameter, abs(apart[at].item())
            side = f", where {parameter.called(at)} is {'low' if apart[at] < 0 else 'high'}"
    return cause, side


def _tied_to(parameters: list[Parameter], density: np.ndarray) -> Parameter | None:
    """The parameter that moves most closely with the log density, as a funnel's scale does."""
    level = normal_scores(density[None]).ravel()
    ties = [(np.abs(scores @ level).max(), each) for each, scores in _scores(parameters)]
    return max(ties, key=lambda pair: pair[0])[1] if ties else None
