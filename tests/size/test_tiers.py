"""Tier 4 for a stock whose M falls with size and has a block of years."""

import numpy as np
import pytest

import fishbayes as fb
from fishbayes.management.status import StatusDraws, StatusRecord
from fishbayes.management.status_settings import with_status
from fishbayes.report.stock.status import status_card
from size import small_stock

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    units = {"units": {"abundance": "thousands", "weight": "tonnes"}}
    model = small_stock.model(units, natural_mortality=0.18, catch_cv=0)
    return with_status(model.fit(method="mode", draws=10, checks=False), reference="tier-4")


def estimates(fit, **settings):
    return fb.status(fit, **settings).set_index("quantity")["estimate"]


def test_fmsy_is_the_base_m_unless_another_is_stated(fit):
    assert not np.isclose(fit.point["annual_natural_mortality"], 0.18, rtol=0.05).any()
    assert estimates(fit)["f_msy"] == pytest.approx(0.18)
    assert estimates(fit, base_m=0.3, gamma=0.5)["f_msy"] == pytest.approx(0.15)
    with pytest.raises(fb.InputError, match="base_m has no effect"):
        fb.status(fit, reference="tier-3", base_m=0.3)


def test_the_limit_beside_the_options_is_in_their_unit(fit):
    facts = status_card(StatusRecord.of(StatusDraws(fit)), "stock").facts
    limits = [label for label in facts if "overfishing limit" in label]
    assert limits == ["Landings at the overfishing limit for 2007 (thousands)"]
