"""The stock's biology from a control file: weight, growth, recruits and natural mortality."""

import numpy as np
import pandas as pd
from scipy import special, stats

from fishbayes.errors import InputError
from fishbayes.size.gmacs.control_file import GIVEN_TRANSITION, Curve, Parameter
from fishbayes.size.gmacs.translation import Translation, as_prior, log_normal
from fishbayes.size.reading.schedules import LEAST_CHANCE

LEAST_RECRUIT_SHARE = 1e-3
MOST_INITIAL_KNOTS = 10
# The log SD that stands for a ratio which is fixed, where only an estimated one is offered.
NEARLY_FIXED = 0.01


def translate_stock(made: Translation) -> None:
    _weight_and_maturity(made)
    _growth(made)
    _tags(made)
    _recruits(made)
    _mortality(made)
    _mortality_blocks(made)


def _weight_and_maturity(made: Translation) -> None:
    data, control = made.data, made.control
    if control.terminal_moult != (data.maturities == 2):
        raise InputError("A terminal moult and two maturity states can be imported only together.")
    for sex, weight, mature in zip(data.sexes, control.weight, control.mature, strict=True):
        for year, values in made.changes(weight[0]):
            made.by_size("weight", values, year=year, sex=sex)
        if not control.terminal_moult or control.functional_maturity:
            made.by_size("maturity", mature, sex=sex)
    if not np.allclose(control.weight, control.weight[:, :1]):
        made.leave("Weights of immature animals", "Those of the mature are used for both.")
    made.settings["mature_biomass_season"] = made.seasons.of["observe", data.mating_season]


def _moult_matrix(curve: Curve, year: int, edges: np.ndarray, largest: int) -> np.ndarray:
    """``[from, to]`` for animals that moult from the middle of their class."""
    sizes, values = (edges[1:] + edges[:-1]) / 2, curve.in_year(year)
    if curve.given.size:
        # Files give it either way round, and animals do not shrink.
        matrix = values.T if np.tril(values, -1).sum() > np.triu(values, 1).sum() else values
    else:
        scale = np.exp(values[-1]) if curve.form > 3 else values[-1]
        if curve.form == 1:
            after = sizes + values[0] - values[1] * sizes
        elif curve.form == 4:
            after = np.exp(values[0] + values[1] * np.log(sizes))
        elif curve.form == 5:
            power = np.log(values[3] / values[1]) / np.log(values[2] / values[0])
            after = values[1] * (sizes / values[0]) ** power
        else:
            after = sizes + values[:-1]
        start, after = sizes[:, None], np.maximum(after, sizes + 1e-3)[:, None]
        below = {
            3: stats.gamma.cdf(edges - start, (after - start) / scale, scale=scale),
            4: stats.gamma.cdf(edges, after / scale, scale=scale),
            8: stats.norm.cdf(edges, after, scale),
        }[curve.kind]
        below[:, largest:] = 1
        matrix = np.diff(below)
    matrix = np.triu(matrix)[:largest, :largest]
    matrix = np.where(matrix < LEAST_CHANCE, 0, matrix)
    matrix += np.diag(matrix.sum(axis=1) == 0)
    return matrix / matrix.sum(axis=1, keepdims=True)


def _chance(curve: Curve, year: int, sizes: np.ndarray, direction: int) -> np.ndarray:
    values = curve.in_year(year)
    if curve.kind == 1:
        return np.ones_like(sizes)
    if curve.kind == 2:
        return special.expit(direction * (sizes - values[0]) / (values[0] * values[1]))
    is_logit = any(each.lower < 0 for each in curve.parameters)
    return special.expit(values) if is_logit else values.clip(0, 1)


def _growth(made: Translation) -> None:
    data, control, tables = made.data, made.control, []
    season, sizes = made.seasons.of["grow", data.growth_season], data.midpoints
    for at, (sex, largest) in enumerate(zip(data.sexes, data.largest, strict=True)):
        growth, matrices, chances = control.growth[at], [], []
        for year in data.years.tolist():
            moult = _moult_matrix(growth, year, data.edges, largest)
            chance = _chance(control.moulting[at], year, sizes, -1)
            if growth.kind == GIVEN_TRANSITION:
                chance = np.ones_like(sizes)
            matrices.append(np.diag(1 - chance[:largest]) + chance[:largest, None] * moult)
            chances.append(chance)
        for year, matrix in made.changes(matrices):
            start, end = np.nonzero(matrix)
            keys = {"year": year, "season": season, "sex": sex}
            edges = {"from_size": data.edges[start], "to_size": data.edges[end]}
            tables.append(
                pd.DataFrame(keys | edges | {"probability": matrix[start, end].clip(0, 1)})
            )
        for year, chance in made.changes(chances):
            for each in range(1, made.seasons.lengths.shape[1] + 1):
                made.by_size(
                    "moult_probability", chance * (each == season), year=year, season=each, sex=sex
                )
        for curve in control.maturing[at : at + 1]:
            for year, chance in made.changes(
                _chance(curve, y, sizes, 1) for y in data.years.tolist()
            ):
                made.by_size("maturing", chance, year=year, sex=sex)
    made.tables["growth"] = pd.concat(tables)
    means = [each._replace(parameters=each.parameters[:-1]) for each in control.growth]
    kinds = {
        "increment": means,
        "moult_probability": control.moulting,
        "maturing": control.maturing,
    }
    estimated = [name for name, curves in kinds.items() if any(c.is_estimated for c in curves)]
    made.settings["estimate_growth"] = estimated
    for name in estimated:
        made.leave(
            f"The form and priors of the {name.replace('_', ' ')}",
            "It is estimated as a departure from its initial values, the same in all years.",
        )
    if "increment" not in estimated and any(each.is_estimated for each in control.growth):
        made.leave("The estimated spread of increments", "It is fixed at its initial value.")


def _tags(made: Translation) -> None:
    data, emphasis = made.data, made.control.tag_emphasis
    estimated = made.settings["estimate_growth"]
    assert isinstance(estimated, list)
    if len(data.increments) and emphasis and "increment" in estimated:
        made.tables["tagging"] = data.increments[["sex", "length", "increment"]]
        smallest = min(data.increments["length"].min(), data.midpoints[0])
        made.settings["increment_sizes"] = [smallest, data.midpoints[-1]]
        made.leave("The CVs and emphasis of the increments", "They vary as growth itself does.")
    elif len(data.recaptures) and emphasis and set(estimated) - {"maturing"}:
        rows = data.recaptures.drop(columns="matrix")
        is_caught = rows["fleet"].isin(data.catch["fleet"])
        made.tables["recaptures"] = rows.assign(
            count=rows["count"] * emphasis, fleet=rows["fleet"].where(is_caught)
        )
    elif len(data.increments) or len(data.recaptures):
        made.leave(
            "The growth data", "They are left out, as they inform nothing that is estimated."
        )


def _recruits(made: Translation) -> None:
    data, control, settings = made.data, made.control, made.settings
    mean, scale, *females = (each.initial for each in control.recruit_sizes)
    edges = data.edges[: max(control.recruit_classes) + 1]
    if not control.has_usual_recruit_sizes:
        mean, scale, edges = np.exp(mean), np.exp(scale), edges - edges[0]
    shares = np.diff(stats.gamma.cdf(edges, mean / scale, scale=scale)) + np.finfo(float).tiny
    shares = np.maximum(shares / shares.sum(), LEAST_RECRUIT_SHARE)
    settings["recruit_sizes"] = list(shares / shares.sum())
    differ = any(females) or len(set(control.recruit_classes)) > 1
    differ |= not control.has_usual_recruit_sizes
    if len(shares) > 1 and (differ or any(each.is_estimated for each in control.recruit_sizes)):
        settings["estimate_recruit_sizes"] = True
        made.leave("The gamma form of recruits' sizes", "Each class's share is estimated, by sex.")
    seasons = np.arange(made.seasons.lengths.shape[1]) + 1
    settings["recruit_seasons"] = list(
        (seasons == made.seasons.of["recruit", data.recruit_season]) * 1
    )
    if len(data.sexes) > 1:
        settings["female_share"] = 1 - control.male_share
        settings["recruitment_by_sex"] = bool(control.sex_ratio_phase > 0)
    made.leave(
        "Sigma R, the bias ramp, the years of deviations and any stock-recruit curve",
        "Log recruits are autoregressive in every year, with an estimated SD.",
    )
    if control.initial in (0, 4, 5):
        settings["initial"] = "unfished"
    else:
        settings["initial_knots"] = min(data.bins, MOST_INITIAL_KNOTS)
    if control.initial:
        instead = "estimated as a smooth curve of size" if control.initial < 4 else "unfished"
        made.leave(f"Initial conditions of type {control.initial}", f"The first year is {instead}.")


def _log_sd(parameter: Parameter, is_log: bool) -> float:
    """Roughly, of its prior; a uniform one is taken to be wide."""
    if parameter.phase <= 0:
        return 0.0
    if parameter.prior not in (1, 2):
        return 0.5
    is_relative = is_log or parameter.prior == 2
    return parameter.second if is_relative else parameter.second / parameter.first


def _mortality(made: Translation) -> None:
    """GMACS's groups are mature males, immature males, and then the same of females."""
    data, groups, by = made.data, made.control.mortality, []
    base = groups[0].base
    assert base is not None
    made.settings["natural_mortality"] = as_prior(base) if base.phase > 0 else base.initial
    centres, sds = list[float](), list[float]()
    for group in groups:
        own, other = group.base, group.mirror or group.relative
        centre = (
            0.0
            if own is None
            else own.first
            if own.phase > 0 and own.prior in (1, 2)
            else own.initial
        )
        if other > len(centres):
            raise InputError("An M that depends on a later group's cannot be imported.")
        centres.append(centres[other - 1] * np.exp(centre) if other else centre)
        sd = 0.0 if own is None else _log_sd(own, bool(other))
        sds.append(sd if other else np.hypot(sd, _log_sd(base, False)))
        if own and own.wanders:
            made.leave("A covariate or random walk of M", "It is left out.")
    if len(data.sexes) > 1:
        ratio, sd = centres[data.maturities] / centres[0], sds[data.maturities]
        if sd or ratio != 1:
            by.append("sex")
            made.priors["female_mortality_ratio"] = log_normal(ratio, sd or NEARLY_FIXED)
    if data.maturities > 1:
        logs = np.log(centres[1::2]) - np.log(centres[::2])
        if logs.any() or any(sds[1::2]):
            by.append("maturity")
            sd = max(*sds[1::2], NEARLY_FIXED)
            made.priors["immature_mortality_ratio"] = log_normal(np.exp(logs.mean()), sd)
            if len(logs) > 1:
                made.leave(
                    "Immature M by sex", "Both sexes have one ratio of immature to mature M."
                )
    made.settings["mortality_by"] = by
    if steps := groups[0].steps:
        if any(each.phase > 0 for each in steps.values()):
            made.settings["mortality_sizes"] = list(data.edges[list(steps)])
            made.priors["mortality_size_ratio"] = as_prior([*steps.values()][-1], centres[0])
        else:
            rates = pd.Series({0: centres[0]} | {at: each.initial for at, each in steps.items()})
            made.by_size(
                "mortality_multiplier",
                rates.reindex(range(data.bins)).ffill().to_numpy() / centres[0],
            )
    if len(steps) > 1 or any(group.steps for group in groups[1:]):
        made.leave("M by size in each group", "All share the first's steps, under one prior.")


def _mortality_blocks(made: Translation) -> None:
    data, groups = made.data, made.control.mortality
    own = [(at, g, *block) for at, g in enumerate(groups) if g.base for block in g.base.blocks]
    estimated = [(at, group, span, p) for at, group, span, p in own if p.phase > 0]
    first, last = data.years[[0, -1]]
    spans = sorted({span for *_, span, _ in estimated if span[0] <= last and span[1] >= first})
    made.settings["mortality_blocks"] = [f"{start}-{end}" for start, end in spans]
    apart = {at for at, *_ in estimated}
    sharing = all(at in apart or g.mirror or g.shares_blocks for at, g in enumerate(groups))
    if spans and (len(apart) > 1 or not sharing):
        kinds = {"sex": len(data.sexes), "maturity": data.maturities}
        made.settings["mortality_blocks_by"] = [name for name, count in kinds.items() if count > 1]
    priors = {(g.blocks_are_logs, p.prior, p.first, p.second) for _, g, _, p in estimated}
    if len(priors) == 1 and (only := priors.pop())[:2] == (True, 1):
        made.priors["mortality_block"] = log_normal(np.exp(only[2]), only[3])
    elif spans:
        made.leave(
            "The priors and bounds of M's blocks", "Each is a multiple of M, with a CV of 1."
        )
    fixed = [(at, g, span, p) for at, g, span, p in own if p.phase <= 0 and span not in spans]
    if any(
        p.initial != (0 if g.blocks_are_logs else g.base.initial) for _, g, _, p in fixed if g.base
    ):
        raise InputError(
            "M is fixed at another value in a block of years, which cannot be imported. Give the "
            "block a positive phase, and then replace it with a mortality_multiplier in at_size."
        )
