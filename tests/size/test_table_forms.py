"""The size model's tables as people keep them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishbayes as fb

YEARS, SIZES = np.arange(2000, 2006), [10, 12, 14, 16]
CATCH = pd.DataFrame({"year": YEARS, "catch": [40.0, 36, 31, 45, 38, 29]})
INDICES = pd.DataFrame({"survey": "trawl", "year": YEARS, "index": [17, 14, 15, 19, 13, 12]})
COUNTS = np.random.default_rng(1).integers(1, 30, (len(YEARS), len(SIZES)))
WIDE = pd.DataFrame(COUNTS, columns=SIZES).assign(source="trawl", year=YEARS, sample_size=80)
LONG = WIDE.melt(["source", "year", "sample_size"], var_name="size", value_name="proportion")


def read(**changes):
    inputs = {"catch": CATCH, "indices": INDICES, "compositions": LONG, "seasons": 1}
    inputs |= {"bins": [*SIZES, 18], "growth": {"asymptote": 19, "k": 0.4}}
    return fb.read_size_data(**inputs | changes)


def labelled(*labels):
    return LONG.assign(size=LONG["size"].map(dict(zip(SIZES, labels, strict=True))))


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.rename(columns={10: "X10", 12: "X12", 14: "X14", 16: "16+"}),
        labelled("10-11", "12-13", "14-15", "16-17"),
        labelled(10, 12, 14, "16+"),
    ],
)
def test_compositions_may_be_wide_and_bins_may_be_ranges(table):
    found = read(compositions=table).compositions.proportions
    xr.testing.assert_equal(found, read().compositions.proportions)
    assert float(found.sum()) == pytest.approx(len(YEARS))


def test_an_index_cv_is_used_and_another_column_is_listed():
    data = read(indices=INDICES.assign(index_cv=0.15, vessel="Ada"))
    assert data.indices.cv.max() == 0.15
    assert data.notes == ("DataFrame: columns not used: 'vessel'.",)


def fleets(total):
    shares = {"trawlers": 0.7, "pots": 0.3, total: 1}
    return pd.concat(CATCH.assign(fleet=f, catch=CATCH["catch"] * s) for f, s in shares.items())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"catch": fleets("Total")}, "row 13: fleet 'Total' is a total"),
        ({"catch": fleets("Coast")}, "row 13: the catch of 'Coast' is the sum"),
        ({"catch": CATCH.rename(columns={"catch": "Catch (t)"})}, 'Set catch_in = "weight"'),
        ({"compositions": labelled(10, 12, "14+", 16)}, "row 13: the class from size 14 runs past"),
        ({"compositions": WIDE.rename(columns={10: "<12"})}, "row 0: the heading '<12' of"),
        ({"compositions": WIDE.rename(columns={12: 13})}, "row 1: size 13 is not the lower edge"),
    ],
)
def test_what_would_be_misread_is_refused(changes, message):
    with pytest.raises(fb.InputError, match=message):
        read(**changes)
