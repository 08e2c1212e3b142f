import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fishbayes as fb

YEARS = np.arange(2001, 2009)
CATCH = pd.DataFrame({"year": YEARS, "catch": [10.0, 14, 0, 22, 30, 26, 21, 18]})
INDICES = pd.DataFrame(
    {
        "year": YEARS,
        "JPN_LL": [9.1, 8.4, np.nan, 7.7, 6.0, 5.1, 5.5, 4.9],
        "Trawl": [np.nan, np.nan, np.nan, 310, 280, 190, 240, 205],
    }
)
LOG_SE = INDICES.assign(JPN_LL=0.1, Trawl=0.3)
CV = np.sqrt(np.expm1(LOG_SE.set_index("year") ** 2))
LONG = INDICES.melt("year", var_name="survey", value_name="index").assign(
    log_se=np.repeat([0.1, 0.3], YEARS.size)
)
WIDE = CATCH.merge(INDICES)
FLEETS = pd.DataFrame({"Yr": YEARS, "Seine": CATCH["catch"] * 0.25, "Line": CATCH["catch"] * 0.75})
LAYOUTS = {
    "long, catch repeated": [LONG.merge(CATCH)],
    "long, catch in rows of its own": [pd.concat([CATCH, LONG.dropna()])],
    "long, two tables": [CATCH, LONG],
    "wide with CVs": [WIDE.join(CV.add_suffix("_cv"), on="year")],
    "wide with log errors": [WIDE.assign(**{"log se JPN_LL": 0.1, "Trawl log_se": 0.3})],
    "wide with natural errors": [
        WIDE.assign(**{f"{n}_se": INDICES[n] * CV[n].iloc[0] for n in ("JPN_LL", "Trawl")})
    ],
    "JABBA": [CATCH.set_axis(["Year", "Total"], axis=1), INDICES, LOG_SE],
    "JABBA, fleets": [FLEETS, INDICES, LOG_SE[["year", "Trawl", "JPN_LL"]]],
    "JABBA, errors by position": [CATCH, INDICES, LOG_SE.set_axis(["Yr", "SE1", "SE2"], axis=1)],
}


def saved(tables, folder, **options):
    paths = [folder / f"{number}.csv" for number in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, **{"index": False, **options})
    return paths


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ",", "na_rep": "NA", "index": True}]
)
def test_every_layout_gives_the_same_data(layout, options, tmp_path):
    data = fb.read_production(*saved(LAYOUTS[layout], tmp_path, **options))
    assert data.surveys == ["JPN_LL", "Trawl"]
    np.testing.assert_array_equal(data.catch.values, [*CATCH["catch"], np.nan])
    values = INDICES.set_index("year")
    np.testing.assert_array_equal(data.indices.values[:, :-1].T, values)
    np.testing.assert_allclose(data.indices.cv[:, :-1].T, CV.where(values.notna()))


def test_a_column_that_is_no_index_is_listed_and_not_fitted():
    table = CATCH.assign(cpue=INDICES["JPN_LL"], effort=3.0, temperature=np.arange(8.0))
    data = fb.read_production(table)
    assert len(data.surveys) == 1
    assert "columns not used: 'effort', 'temperature'" in " ".join(data.notes)
    assert fb.read_production(WIDE, index_columns=["Trawl"]).surveys == ["Trawl"]


def test_a_column_of_measurements_named_survey_is_an_index():
    table = CATCH.assign(cpue=INDICES["JPN_LL"], survey=INDICES["Trawl"] / 7)
    assert fb.read_production(table).surveys == ["cpue", "survey"]


def test_an_index_outside_the_catch_is_listed_but_the_next_years_is_used():
    later = pd.DataFrame({"year": [2009, 2010], "JPN_LL": [4.0, 3.0]})
    data = fb.read_production(CATCH, pd.concat([INDICES, later]))
    assert data.indices.values.sel(survey="JPN_LL", year=2009) == 4
    assert "rows not used, as indices" in " ".join(data.notes)


def test_one_of_several_stocks_is_chosen_by_name():
    both = pd.concat([WIDE.assign(stock="North"), WIDE.assign(stock="South", catch=5.0)])
    with pytest.raises(fb.InputError, match="Choose one of North, South"):
        fb.read_production(both)
    data = fb.read_production(both, stock="South")
    assert (data.stock, data.catch.values.max()) == ("South", 5)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([WIDE.drop(index=3)], "row 5: there is no catch for 2004"),
        ([WIDE.assign(catch=0)], "no catch above zero"),
        ([WIDE.head(4)], "4 years of catch"),
        ([WIDE.assign(Trawl=-999)], "row 2: Trawl is -999"),
        ([pd.concat([WIDE, WIDE.tail(1)])], "year 2008 is repeated"),
        ([LONG.assign(catch=np.arange(16.0))], "row 10: catch is 8, but 0 in another row"),
        ([CATCH], "no column 'index'"),
        ([CATCH, INDICES, LOG_SE.drop(columns="Trawl")], "no column 'Trawl'"),
        ([CATCH, LONG, LOG_SE], "errors of its own"),
        ([FLEETS.assign(Atlantic=CATCH["catch"]), INDICES], "'Atlantic' is the sum"),
    ],
)
def test_bad_input_is_refused_with_its_place(tables, message, tmp_path):
    with pytest.raises(fb.InputError, match=message):
        fb.read_production(*saved(tables, tmp_path))


def test_a_peel_is_the_file_as_it_stood():
    peeled = fb.SurplusProductionModel(fb.read_production(WIDE)).peel(2).data
    xr.testing.assert_equal(peeled.to_dataset(), fb.read_production(WIDE.head(6)).to_dataset())
