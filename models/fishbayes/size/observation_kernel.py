"""What the indices and size samples see of the population, and the adjoint, in Numba.

``index_views``    a row an index: step, row of ``selectivity``, row of ``filters``, and the first
                   and one past the last cell
``sample_views``   a row a size sample: step, row of ``selectivity``, row of ``filters``, first and
                   one past the last bin, first and one past the last sex, row of ``dispersion``
``counts``         ``[sample, bin]``: proportions times the sample size
``family``         starts with the position of the likelihood in ``FAMILIES``
"""

import math

import numpy as np

from fishbayes.size.dynamics_kernel import TINY, kernel

FAMILIES = ("multinomial", "dirichlet-multinomial", "robust")
# Added to each expected proportion, so that one stray animal cannot rule out a population.
FLOOR = 1e-5
ROBUST_FLOOR = 0.01
ROBUST_VARIANCE = 0.1


@kernel
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 6.0:
        shift -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return shift + math.log(x) - 0.5 / x - series


@kernel
def observe(
    numbers: np.ndarray,
    selectivity: np.ndarray,
    dispersion: np.ndarray,
    filters: np.ndarray,
    index_views: np.ndarray,
    sample_views: np.ndarray,
    counts: np.ndarray,
    family: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The abundance behind each index, and each sample's log likelihood (less its constant) and
    expected proportions."""
    bins = counts.shape[1]
    seen = np.zeros(len(index_views))
    for i in range(len(index_views)):
        t, curve, known = int(index_views[i, 0]), int(index_views[i, 1]), int(index_views[i, 2])
        total = TINY
        for k in range(np.uint64(index_views[i, 3]), np.uint64(index_views[i, 4])):
            total += numbers[t, k] * selectivity[curve, k] * filters[known, k]
        seen[i] = total
    log_likelihood = np.zeros(len(sample_views))
    expected = np.zeros(counts.shape)
    for s in range(len(sample_views)):
        t, curve, known = int(sample_views[s, 0]), int(sample_views[s, 1]), int(sample_views[s, 2])
        span = range(np.uint64(sample_views[s, 3]), np.uint64(sample_views[s, 4]))
        total, size = TINY, 0.0
        for sex in range(int(sample_views[s, 5]), int(sample_views[s, 6])):
            for b in span:
                cell = np.uint64(sex * bins) + b
                selected = numbers[t, cell] * selectivity[curve, cell] * filters[known, cell]
                expected[s, b] += selected
                total += selected
        scale = (1.0 - FLOOR * (sample_views[s, 4] - sample_views[s, 3])) / total
        for b in span:
            expected[s, b] = expected[s, b] * scale + FLOOR
            size += counts[s, b]
        value = 0.0
        if family[0] == 0:
            for b in span:
                if counts[s, b] > 0:
                    value += counts[s, b] * math.log(expected[s, b])
        elif family[0] == 1:
            concentration = dispersion[int(sample_views[s, 7])] * size
            value = math.lgamma(concentration) - math.lgamma(concentration + size)
            for b in span:
                if counts[s, b] > 0:
                    alpha = concentration * expected[s, b]
                    value += math.lgamma(counts[s, b] + alpha) - math.lgamma(alpha)
        else:
            for b in span:
                observed = counts[s, b] / size
                precision = size / (observed * (1 - observed) + ROBUST_VARIANCE / bins)
                core = math.exp(-0.5 * precision * (observed - expected[s, b]) ** 2)
                value += math.log(core + ROBUST_FLOOR)
        log_likelihood[s] = value
    return seen, log_likelihood, expected


@kernel
def observe_adjoint(
    numbers: np.ndarray,
    selectivity: np.ndarray,
    dispersion: np.ndarray,
    filters: np.ndarray,
    index_views: np.ndarray,
    sample_views: np.ndarray,
    counts: np.ndarray,
    family: np.ndarray,
    expected: np.ndarray,
    seen_seed: np.ndarray,
    log_likelihood_seed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradients for the first three inputs of ``observe``; ``d_x`` is that for ``x``."""
    bins = counts.shape[1]
    d_numbers, d_selectivity = np.zeros(numbers.shape), np.zeros(selectivity.shape)
    d_dispersion, d_expected = np.zeros(dispersion.size), np.zeros(bins)
    for i in range(len(index_views)):
        t, curve, known = int(index_views[i, 0]), int(index_views[i, 1]), int(index_views[i, 2])
        for k in range(np.uint64(index_views[i, 3]), np.uint64(index_views[i, 4])):
            d_numbers[t, k] += seen_seed[i] * selectivity[curve, k] * filters[known, k]
            d_selectivity[curve, k] += seen_seed[i] * numbers[t, k] * filters[known, k]
    for s in range(len(sample_views)):
        t, curve, known = int(sample_views[s, 0]), int(sample_views[s, 1]), int(sample_views[s, 2])
        span = range(np.uint64(sample_views[s, 3]), np.uint64(sample_views[s, 4]))
        sexes = range(int(sample_views[s, 5]), int(sample_views[s, 6]))
        size = 0.0
        for b in span:
            size += counts[s, b]
        if family[0] == 0:
            for b in span:
                d_expected[b] = counts[s, b] / expected[s, b]
        elif family[0] == 1:
            source = int(sample_views[s, 7])
            concentration = dispersion[source] * size
            d_concentration = _digamma(concentration) - _digamma(concentration + size)
            for b in span:
                alpha = concentration * expected[s, b]
                d_alpha = _digamma(counts[s, b] + alpha) - _digamma(alpha) if counts[s, b] else 0.0
                d_expected[b] = d_alpha * concentration
                d_concentration += d_alpha * expected[s, b]
            d_dispersion[source] += log_likelihood_seed[s] * d_concentration * size
        else:
            for b in span:
                observed = counts[s, b] / size
                precision = size / (observed * (1 - observed) + ROBUST_VARIANCE / bins)
                core = math.exp(-0.5 * precision * (observed - expected[s, b]) ** 2)
                d_expected[b] = (
                    precision * (observed - expected[s, b]) * core / (core + ROBUST_FLOOR)
                )
        kept = 1.0 - FLOOR * (sample_views[s, 4] - sample_views[s, 3])
        total, d_total = TINY, 0.0
        for b in span:
            d_expected[b] *= log_likelihood_seed[s]
            d_total -= d_expected[b] * (expected[s, b] - FLOOR)
        for sex in sexes:
            for b in span:
                cell = np.uint64(sex * bins) + b
                total += numbers[t, cell] * selectivity[curve, cell] * filters[known, cell]
        for sex in sexes:
            for b in span:
                cell = np.uint64(sex * bins) + b
                d_selected = (d_expected[b] * kept + d_total) / total * filters[known, cell]
                d_numbers[t, cell] += d_selected * selectivity[curve, cell]
                d_selectivity[curve, cell] += d_selected * numbers[t, cell]
    return d_numbers, d_selectivity, d_dispersion
