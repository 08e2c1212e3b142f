import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishbayes import InputError
from fishbayes.biology import expand_landings, read_biology

HALF_KILO = read_biology("GOM").updated(growth={"weight": 500})


def landings(*rows):
    return pd.DataFrame(rows, columns=["year", "month", "statistical_area", "weight"])


def samples(*rows):
    """Each row is a year, month, area and the females among 100 animals."""
    animals = [
        (*cell, sex, 90, number)
        for *cell, females in rows
        for sex, number in (("f", females), ("m", 100 - females))
    ]
    columns = ["year", "month", "statistical_area", "sex", "length", "number"]
    return pd.DataFrame(animals, columns=columns)


def expand(landed, sampled, **changes):
    return expand_landings(landed, sampled, **{"weight_unit": "kg", "biology": HALF_KILO} | changes)


def test_the_published_expansion_by_hand():
    sampled = samples((2000, 7, "a", 40)).assign(length=[85, 100])
    grams = 0.001167 * np.array([85, 100]) ** 2.9194 * [40, 60]
    by_sex = 1000 * 453.59237 * grams / grams.sum()
    result = expand(landings((2000, 7, "a", 1000)), sampled, weight_unit="lb", biology="GOM")
    assert result.catch["catch"].tolist() == pytest.approx(by_sex / grams * [40, 60])
    assert result.fills.empty


@pytest.mark.parametrize(
    ("available", "rule", "source", "females"),
    [
        (0, "neighbouring months", "2000-12 in a; 2001-02 in a", 15),
        (2, "same month of the nearest year", "1999-01 in a", 30),
        (3, "other areas", "2001-01 in b", 40),
        (4, "nearest month sampled", "2001-06 in a", 50),
    ],
)
def test_gaps_are_filled_in_order_and_listed(available, rule, source, females):
    cells = [(2000, 12, "a"), (2001, 2, "a"), (1999, 1, "a"), (2001, 1, "b"), (2001, 6, "a")]
    rows = [(*cell, 10 * position) for position, cell in enumerate(cells, start=1)]
    result = expand(landings((2001, 1, "a", 50)), samples(*rows[available:]))
    assert result.fills[["rule", "source"]].to_numpy().tolist() == [[rule, source]]
    assert result.catch["catch"].tolist() == pytest.approx([females, 100 - females])
    assert (result.catch["filled_share"] == 1).all()


def test_unassigned_landings_follow_the_known_ones():
    rows = [(2000, 6, "a", 30), (2000, 7, "a", 10), (2000, 7, "b", 10), (1990, 7, "b", 900)]
    landed = landings(*rows, (2000, None, "a", 8), (2001, 7, None, 29))
    result = expand(landed, samples((2000, 7, "a", 50), (2000, 7, "b", 50)))
    weights = result.by_month.set_index(["year", "month", "statistical_area"])["weight_kg"]
    assert weights[2000, 6, "a"] == pytest.approx(36)
    assert weights[2001, 7, "b"] == pytest.approx(5)
    assert list(result.fills["rule"][:2]) == ["area unknown", "month unknown"]


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.integers(2000, 2002),
            st.none() | st.integers(1, 12),
            st.sampled_from(["a", "b", None]),
            st.floats(0, 1e6),
        ),
        max_size=6,
    )
)
def test_all_landed_weight_is_accounted_for(rows):
    landed = landings((2001, 3, "a", 5), (2001, 4, "b", 5), *rows)
    result = expand(landed, samples((2000, 1, "a", 30), (2002, 5, "b", 80)))
    assert result.catch["catch"].sum() == pytest.approx(2 * landed["weight"].sum())


def test_survey_years_leave_out_the_partial_ones():
    landed = landings(*((year, month, "a", month) for year in (2000, 2001) for month in (9, 10)))
    result = expand(landed, samples((2000, 9, "a", 50)), first_month=10)
    assert result.catch[["year", "catch"]].to_numpy().tolist() == [[2000, 19], [2000, 19]]
    assert len(result.notes) == 2


@pytest.mark.parametrize(
    ("sampled", "changes", "message"),
    [
        (samples((2000, 7, "a", 50)), {"fewest_sampled": 101}, "no sample of 101 or more"),
        (samples((2000, 7, "a", 50)), {"weight_unit": "tons"}, "Unknown weight unit"),
        (samples((2000, 7, "a", 50)), {"first_month": 10}, "no whole year"),
        (samples((2000, 13, "a", 50)), {}, "row 1: month is 13"),
        (samples((2000, 7, "a", 50)).assign(length=3.5), {}, "Are the lengths in mm"),
        (samples((2000, 7, "a", 50)).assign(stock="x"), {}, "no column 'stock'"),
    ],
)
def test_faults_are_refused(sampled, changes, message):
    with pytest.raises(InputError, match=message):
        expand(landings((2000, 7, "a", 10)), sampled, **changes)
