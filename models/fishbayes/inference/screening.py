"""Which of a posterior's elements mix worst, so that ArviZ need judge only those.

ArviZ takes one element at a time, and a fit has thousands: that would take as long as sampling
them. Here the statistics behind its diagnostics put all the elements in order at once.
"""

from collections.abc import Sequence

import numpy as np

# The order is ArviZ's but for rounding and the last lag counted, so a few are enough.
CANDIDATES = 3
ELEMENTS_AT_ONCE = 64


def worst_elements(draws: np.ndarray, tails: Sequence[float]) -> list[np.ndarray]:
    """Positions on the last axis of ``[chain, draw, element]``: the candidates for the highest
    R-hat, for the least bulk ESS, and for the least ESS at the quantiles ``tails``."""
    distinct = _distinct(draws)
    if distinct.size <= CANDIDATES or draws.shape[1] < 4:
        return [distinct] * 3
    batches = np.array_split(distinct, 1 + distinct.size // ELEMENTS_AT_ONCE)
    faults = np.hstack([_faults(np.moveaxis(draws[..., at], 2, 0), tails) for at in batches])
    return [distinct[np.argsort(fault)[-CANDIDATES:]] for fault in faults]


def _distinct(draws: np.ndarray) -> np.ndarray:
    """One of each set of elements that rise and fall together, such as a value and its log."""
    flat = draws.reshape(-1, draws.shape[-1])
    rises = np.packbits(flat[1:] > flat[:-1], axis=0).T
    return np.array(list({row.tobytes(): at for at, row in enumerate(rises)}.values()))


def _faults(whole: np.ndarray, tails: Sequence[float]) -> np.ndarray:
    """For each of the three diagnostics, a number by element that rises as it worsens."""
    half = whole.shape[2] // 2
    halves = np.ascontiguousarray(np.hstack([whole[..., :half], whole[..., -half:]]))
    median, *ends = np.quantile(halves, [0.5, *tails], axis=(1, 2), keepdims=True)
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - median))
    with np.errstate(all="ignore"):
        apart = np.fmax(_disagreement(bulk), _disagreement(folded))
        in_tails = np.fmax.reduce([_slowness((halves <= end).astype(np.float32)) for end in ends])
        return np.nan_to_num([apart, _slowness(bulk), in_tails])


def _normal_scores(values: np.ndarray) -> np.ndarray:
    from scipy import special, stats

    ranks = stats.rankdata(values.reshape(len(values), -1), axis=1)
    scores = special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))
    return scores.astype(np.float32).reshape(values.shape)


def _disagreement(chains: np.ndarray) -> np.ndarray:
    """The variance between chains over that within them."""
    return chains.mean(axis=2).var(axis=1) / chains.var(axis=2).mean(axis=1)


def _slowness(chains: np.ndarray) -> np.ndarray:
    """The sum of autocorrelations, by Geyer's initial monotone sequence."""
    from scipy import fft

    length, means = chains.shape[2], chains.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(chains - means, padded)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / total
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    last = np.argmax(pairs <= 0, axis=1)
    beyond = np.take_along_axis(correlation, 2 * last[:, None], axis=1)[:, 0] * (last > 0)
    return pairs.clip(0).sum(axis=1) + beyond.clip(0) / 2
