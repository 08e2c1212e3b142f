"""Shells, a terminal moult, recaptures and shared sources, against plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishbayes as fb
from fishbayes.inference.dynamics import Conditions
from fishbayes.inference.fitting import model_parts
from fishbayes.inference.graph_draws import labelled
from fishbayes.size.sampler import starting_points
from size import small_stock
from size.small_stock import SEXES, SIZES, grid

MATURING = np.linspace(0.05, 0.95, len(SIZES))
SETTINGS = {
    "natural_mortality": 0.3,
    "moult_mortality": 0.05,
    "mortality_blocks": ["2005"],
    "mortality_sizes": [90],
    "catch_cv": 0,
    "recruitment": "autoregressive",
}


def a_draw(model):
    (part,) = model_parts(model).values()
    density = part.evaluator.uncompiled_density()
    start = starting_points(model.design, density)[2]
    point = start + np.random.default_rng(1).normal(0, 0.2, start.size)
    free = part.evaluator.constrained(density.split(point[None]))
    return xr.Dataset(labelled(model.graph, part.complete(free, (1, 1))))


def staged_tables():
    given = small_stock.tables()
    samples = given["compositions"]
    trawl = samples.query("source == 'trawl'")
    parts = [("immature", "", 1.0), ("mature", "new", 0.5), ("mature", "old", 0.0)]
    staged = pd.concat(
        trawl.assign(maturity=maturity, shell=shell, number=trawl["number"] * share)
        for maturity, shell, share in parts
    ).assign(joint="haul", sample_size=90)
    at_size = given["at_size"].drop(columns=["maturity", "mortality_multiplier"])
    return {
        "compositions": pd.concat([staged, samples.query("source == 'pots'")], ignore_index=True),
        "at_size": at_size.assign(maturing=np.tile(MATURING, 2)),
    }


@pytest.fixture(scope="module")
def staged():
    sources = {
        "trawl": {"index_of": "mature", "catchability": 0.5, "female_vulnerability": True},
        "nets": {"selectivity_of": "pots", "directed": False},
    }
    by_stage = {"mortality_by": "maturity", "mortality_blocks_by": ["sex", "maturity"]}
    model = small_stock.model(
        staged_tables(), **SETTINGS, **by_stage, estimate_recruit_sizes=True, sources=sources
    )
    return model, a_draw(model)


def by_class(model, draw, year):
    """``[sex, size, maturity, shell]``."""
    numbers = model.derive(["numbers_by_class"], draw)["numbers_by_class"].sel(year=year)
    return numbers.to_numpy().reshape(2, len(SIZES), 2, 2)


@pytest.mark.slow
def test_an_unfished_year_moves_animals_between_stages(staged):
    model, draw = staged
    value = {name: values.to_numpy()[0, 0] for name, values in draw.items()}
    dynamics = model.last_state(draw, "stock", 2005)
    closed = Conditions(dynamics.as_fitted.recruits, np.zeros((0, 2, 1)), bycatch_multiplier=0.0)
    found = dynamics.step(dynamics.start, closed, np.zeros(1)).state.numbers

    rate = 0.3 * np.where(SIZES >= 90, value["mortality_size_ratio"], 1)[:, None]
    rate = rate * [value["immature_mortality_ratio"], 1] * value["mortality_block"].reshape(2, 1, 2)
    young = np.zeros((2, len(SIZES), 2, 2))
    young[:, :3, 0, 0] = value["recruits"][:, 4, None] * value["recruit_size_share"]
    now = by_class(model, draw, 2005) * np.exp(-0.4 * rate)[..., None] + 0.25 * young
    matrix = model.data.schedules["growth"].to_numpy()[1, 1]
    stay = np.diagonal(matrix, axis1=1, axis2=2)
    immature, mature = now.sum(axis=-1).transpose(2, 0, 1)
    moulted = np.einsum("sk,skj->sj", immature, np.triu(matrix, 1)) * np.exp(-0.05)
    after = np.array([[moulted * (1 - MATURING), immature * stay], [moulted * MATURING, mature]])
    after = after.transpose(2, 3, 0, 1) * np.exp(-0.6 * rate)[..., None] + 0.75 * young
    np.testing.assert_allclose(found.reshape(after.shape), after, rtol=1e-5)


@pytest.mark.slow
def test_a_projected_year_repeats_a_fitted_one_and_its_fleets_add_up(staged):
    model, draw = staged
    dynamics = model.last_state(draw, "stock", 2005)
    step = dynamics.step(dynamics.start, dynamics.as_fitted, dynamics.recent_effort)
    np.testing.assert_allclose(
        step.state.numbers.ravel(), by_class(model, draw, 2006).ravel(), 1e-5
    )
    fleets = step.totals["dead_catch:pots"] + step.totals["dead_catch:nets"]
    np.testing.assert_allclose(fleets, step.totals["dead_catch"])
    alone = dynamics.step(dynamics.start, dynamics.as_fitted, np.zeros(1)).totals
    assert alone["dead_catch:pots"].sum() == 0 < alone["dead_catch:nets"].sum()


@pytest.mark.slow
def test_a_survey_sees_the_stages_and_sexes_that_it_is_told_to(staged):
    model, draw = staged
    curve = draw["selectivity_curve"].sel(curve="trawl").to_numpy()[0, 0]
    seen = by_class(model, draw, 2005) * curve[..., None, None]
    seen[0] *= draw["female_vulnerability"].item()
    found = model.derive(["expected_index", "expected_split"], draw).squeeze(["chain", "draw"])
    rows = model.design.records.indices.query("source == 'trawl' and year == 2005")
    wanted = 0.5 * seen[:, :, 1].sum(axis=(1, 2))
    np.testing.assert_allclose(found["expected_index"][rows.index], wanted, rtol=1e-5)
    totals = seen.sum(axis=1)
    parts = np.column_stack([totals[:, 0].sum(axis=1), totals[:, 1]]).ravel()
    np.testing.assert_allclose(found["expected_split"][3], parts / parts.sum(), atol=1e-4)
    # No old shells were seen, and that counts against them.
    np.testing.assert_allclose(model.observed["composition_split"][3, [2, 5]], 0, atol=0.01)


@pytest.mark.slow
def test_recaptures_blocks_timing_and_an_unfished_start():
    tags = grid(sex=SEXES, from_size=[53, 71], years_at_liberty=[1, 2.9], to_size=[75, 95])
    trawl = {"catchability": 0.5, "catchability_blocks": ["2001-2002"], "timing": 0.25}
    model = small_stock.model(
        {"recaptures": tags.assign(count=5, fleet="pots")},
        **SETTINGS,
        estimate_growth="moult_probability",
        initial="unfished",
        sources={"trawl": trawl},
    )
    draw = a_draw(model)
    found = model.derive(["expected_recapture", "expected_index"], draw).squeeze(["chain", "draw"])
    bands = draw["growth_transition"].to_numpy()[0, 0, 0, :, 1]
    matrix = sum(np.diag(band[: len(SIZES) - by], by) for by, band in enumerate(bands))
    gear = model.data.schedules["gear"].to_numpy()[0, 0, 0, 1]
    caught = np.linalg.matrix_power(matrix, 3)[2] * draw["selectivity"].data[0, 0, 0, 1] * gear
    np.testing.assert_allclose(found["expected_recapture"][-1], caught / caught.sum(), atol=6e-4)

    basis = model.design.records.indices.query("source == 'trawl' and sex == 'male'")
    q = draw["catchability"].sel(index_group=basis["group"].tolist()).to_numpy()[0, 0]
    assert q[0] == q[1] != q[2] == q[-1] == pytest.approx(0.5)
    curve = draw["selectivity_curve"].sel(curve="trawl").to_numpy()[0, 0, 1]
    start = model.numbers_at_size(draw).to_numpy()[0, 0, 1] @ curve
    midway = found["expected_index"].to_numpy()[basis.index]
    assert midway[-1] == pytest.approx(0.5 * start[-1], rel=1e-5)
    assert abs(midway[-2] / (0.5 * start[-2]) - 1) > 1e-3

    dynamics = model.last_state(draw, "stock", 2001)
    usual = np.exp(draw["recruit_mean_log"].to_numpy()[0].T)
    closed = Conditions(usual, np.zeros((0, 2, 1)), bycatch_multiplier=0.0)
    unfished = dynamics.equilibrium(closed, np.zeros(1)).state.numbers
    np.testing.assert_allclose(dynamics.start.numbers, unfished, rtol=1e-4)


def test_a_logistic_keeps_its_direction():
    design = small_stock.model(sources={"pots": {"selectivity": "declining"}}).design
    assert design.priors["logistic_slope"].support[0] == 0
    directions = dict(
        zip(design.coords["logistic"], design.views.curve_table().direction, strict=True)
    )
    assert directions == {"pots": -1, "trawl": 1}


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"sources": {"nets": {"selectivity_of": "pot"}}}, "no fleet or survey 'pot'"),
        ({"sources": {"nets": {"selectivity_of": "nets"}}}, "leads back"),
        ({"sources": {"nets": {"selectivity_of": "pots", "by_sex": True}}}, "cannot be set beside"),
        ({"sources": {"nets": {"timing": 0.5}}}, "timing needs an index"),
        ({"sources": {"trawl": {"index_of": "retained"}}}, "is for a fleet"),
        ({"sources": {"trawl": {"extra_sd": "pots"}}}, "pots needs extra_sd = true"),
        ({"mortality_sizes": [85]}, "lower edges"),
        ({"mortality_blocks_by": "maturity"}, "needs maturing"),
        ({"estimate_growth": "maturing"}, "first guess"),
    ],
)
def test_settings_that_cannot_act_are_refused(settings, said):
    with pytest.raises(fb.InputError, match=said):
        small_stock.model(**settings)


def test_samples_and_tags_that_cannot_be_used_are_refused():
    tables = staged_tables()
    with pytest.raises(fb.InputError, match="needs a terminal moult"):
        small_stock.data(compositions=tables["compositions"])
    uneven = tables["compositions"].eval(
        "sample_size = sample_size + (sex == 'male')", engine="python"
    )
    with pytest.raises(fb.InputError, match="sample_size of the whole"):
        small_stock.data(**tables | {"compositions": uneven})
    swapped = grid(sex=SEXES, from_size=[95], to_size=[55], years_at_liberty=[1])
    with pytest.raises(fb.InputError, match="swapped"):
        small_stock.data(recaptures=swapped)
