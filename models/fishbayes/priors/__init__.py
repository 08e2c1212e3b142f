"""Priors with named arguments, and named sets of them in TOML."""

from fishbayes.priors.prior import Prior, is_prior, log_sd
from fishbayes.priors.sets import PriorChoice, read_priors, resolve_priors, write_priors

__all__ = [
    "Prior",
    "PriorChoice",
    "is_prior",
    "log_sd",
    "read_priors",
    "resolve_priors",
    "write_priors",
]
