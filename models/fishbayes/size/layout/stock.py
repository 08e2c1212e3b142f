"""What is known of the stock itself: its classes, where recruits enter, and what M varies with."""

from itertools import product
from typing import NamedTuple

import numpy as np

from fishbayes.inference.dynamics import Array
from fishbayes.size.data import SizeData
from fishbayes.size.inputs import SizeSettings
from fishbayes.size.layout.growth import distinct, interpolation
from fishbayes.size.stages import MATURITIES

# An unfished stock is found by this many years of mean recruits, which leave e^-5 at an M of 0.05.
UNFISHED_YEARS = 100
# The first guess at the first year gives every stage at least this share of its size.
LEAST_STAGE_SHARE = 0.02


class Stock(NamedTuple):
    """Sizes are over the reference size, and those ``by cell`` are not yet split into stages.

    ``first_shares`` divide each size of the first year among its stages. ``entry`` shares the
    recruits among the seasons, and ``recruit_shares`` among the ``recruit_classes``.
    """

    reference_catch: Array
    size: Array
    cell_sex: Array
    cell_size: Array
    first_shares: Array
    knot_basis: "Array | None"
    sex_share: Array
    entry: Array
    recruit_shares: Array
    recruit_classes: Array
    max_exploitation: Array
    stages: Array


def stock_table(data: SizeData, settings: SizeSettings) -> Stock:
    (sexes, bins), size = data.occupied.shape, data.grid.midpoints / settings.reference_size
    stages, by_size = data.stages, np.array(settings.recruit_sizes)
    knots = interpolation(np.arange(bins), np.linspace(0, bins - 1, settings.initial_knots))
    groups = [[name] for name in MATURITIES] if stages.terminal_moult else [[]]
    basis = np.concatenate([stages.spread(knots) * stages.being(each, bins) for each in groups])
    shares = [settings.female_share, 1 - settings.female_share] if sexes > 1 else [1.0]
    return Stock(
        reference_catch=np.array(settings.reference_catch, float),
        size=size,
        cell_sex=np.repeat(np.arange(sexes), bins),
        cell_size=np.tile(size, sexes),
        first_shares=_first_shares(data),
        knot_basis=basis if basis.size else None,
        sex_share=np.array(shares),
        entry=np.array(settings.recruit_seasons) / np.sum(settings.recruit_seasons or ()),
        recruit_shares=np.tile(by_size[by_size > 0] / by_size.sum(), (sexes, 1)),
        recruit_classes=np.eye(bins * stages.count)[np.flatnonzero(by_size) * stages.count],
        max_exploitation=np.array([settings.max_exploitation]),
        stages=np.array([float(stages.count)]),
    )


def _first_shares(data: SizeData) -> np.ndarray:
    """The mature are as if each stayed so for two years. The shells are as a moult leaves them."""
    stages, bins = data.stages, len(data.grid.sizes)
    shares = stages.spread(data.occupied * 1.0)

    def split(share: np.ndarray, trait: str) -> np.ndarray:
        share = np.clip(share, LEAST_STAGE_SHARE, 1 - LEAST_STAGE_SHARE)
        return np.where(stages.being([trait], bins), share, 1 - share)

    if stages.terminal_moult:
        maturing = stages.spread(data.schedules["maturing"].to_numpy()[0].max(axis=0))
        shares = shares * split(2 * maturing / (1 + maturing), "mature")
    if stages.shell:
        stayed = np.diagonal(data.schedules["growth"].to_numpy()[0], axis1=-2, axis2=-1)
        stayed = np.fmin(stayed, 1 - data.schedules["moult_probability"].to_numpy()[0]).min(axis=0)
        is_mature = stages.being(["mature"], bins)
        shares = shares * split(np.where(is_mature, 0.5, stages.spread(stayed)), "old shell")
    return shares


class Mortality(NamedTuple):
    """Steps that are alike share one of the ``rows`` of ``exposure``, their length times any
    multiplier. ``blocks`` and ``sizes`` are the places of each cell's estimated multipliers, and
    ``weights`` average M over the classes of each sex."""

    exposure: Array
    female: Array
    immature: Array
    blocks: Array
    sizes: Array
    rows: Array
    weights: Array


def block_labels(data: SizeData, settings: SizeSettings) -> list[str]:
    groups = {"sex": data.grid.sexes, "maturity": MATURITIES}
    spans = [f"{first}-{last}" for first, last in settings.mortality_blocks]
    apart = [labels for name, labels in groups.items() if name in settings.mortality_blocks_by]
    return [", ".join(each) for each in product(spans, *apart)]


def mortality_table(data: SizeData, settings: SizeSettings) -> Mortality:
    grid, schedules, stages = data.grid, data.schedules, data.stages
    dates, (sexes, bins) = np.repeat(grid.years, len(grid.seasons)), data.occupied.shape
    by_date = stages.spread((schedules["mortality_multiplier"] * schedules["season_length"]).data)
    exposure, block = by_date.reshape(len(dates), -1), np.full(len(dates), -1)
    for position, (first, last) in enumerate(settings.mortality_blocks):
        block[(first <= dates) & (dates <= last)] = position
    maturity = np.nan_to_num(data.mature, nan=1)
    if stages.terminal_moult:
        maturity = np.broadcast_to(stages.being(["mature"], bins), maturity.shape)
    immature = (1 - maturity.reshape(len(dates), -1)) * ("maturity" in settings.mortality_by)
    used, rows = distinct(np.column_stack([exposure, immature, block]))
    sex = np.repeat(np.arange(sexes), bins * stages.count)
    blocks = block[used, None] + 0 * sex
    if "sex" in settings.mortality_blocks_by:
        blocks = blocks * sexes + sex
    if "maturity" in settings.mortality_blocks_by:
        blocks = blocks * 2 + stages.being(["mature"], sexes * bins).astype(int)
    # The M that is reported is that of mature animals, where those are known.
    counted = stages.spread(data.occupied * 1.0)
    if data.knows("maturity"):
        mature = counted * data.mature.mean(axis=(0, 1))
        counted = np.where(mature.any(axis=1, keepdims=True), mature, counted)
    sizes = np.searchsorted(settings.mortality_sizes, grid.sizes, side="right") - 1
    return Mortality(
        exposure=exposure[used],
        female=(np.array(grid.sexes)[sex] == "female") * 1.0,
        immature=immature[used],
        blocks=np.maximum(blocks, -1),
        sizes=np.tile(stages.spread(sizes), sexes),
        rows=rows,
        weights=counted / counted.sum(axis=1, keepdims=True),
    )
