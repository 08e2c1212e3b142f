import numpy as np
import pytest

from fishbayes import InputError
from fishbayes.indicators import read_catch_index, read_surveys


@pytest.fixture
def write(tmp_path):
    def file(text):
        (tmp_path / "stock.csv").write_text(text.replace(" / ", "\n"))
        return tmp_path / "stock.csv"

    return file


def test_stacked_and_side_by_side_surveys_are_the_same_data(write):
    stacked = read_catch_index(
        write(
            "year,catch,survey,index,cv / 2000,5,,, / 2001,6,spring,1,0.2 / 2001,6,autumn,2, / "
            "2003,,autumn,0,"
        )
    )
    wide = read_catch_index(
        write(
            "year,catch,index_spring,Autumn Index,cv_spring / 2003,,,0, / 2000,5,,, / 2001,6,1,2,.2"
        )
    )
    for data in (stacked, wide):
        assert data.years.tolist() == [2000, 2001, 2002, 2003]
        np.testing.assert_equal(data.catch.values.to_numpy(), [5, 6, np.nan, np.nan])
        np.testing.assert_equal(
            data.indices.values.to_numpy(), [[np.nan, 1, np.nan, np.nan], [np.nan, 2, np.nan, 0]]
        )
        assert data.indices.cv.sum() == 0.2


def test_units_and_the_simulated_label_come_from_the_file(write):
    text = "Year;Catch (t);Index [kg/tow];index_cv;caveat / 2000;1,5;2,5;0,3;simulated data"
    data = read_catch_index(write(text))
    assert (data.catch.units, data.indices.units, data.simulated) == ("t", "kg/tow", True)
    assert (data.indices.values.item(), data.indices.cv.item()) == (2.5, 0.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,index / 2000,1", "no column 'catch'"),
        ("year,catch / 2000,1", "no column 'index'"),
        ("year,catch,index / 2000,1,-999", "row 2: index is -999"),
        ("year,catch,index / 2000,1,1 / 2000,1,2", "row 3: year 2000 is repeated"),
        ("year,catch,index / 2000,1,1 / 201,1,1 / 2002,1,1", "row 3: year 201"),
        ("year,catch,index / 2000,1, / 2001,1,", "'index' has no values"),
        ("year,catch,index / 2000,,1", "'catch' has no values"),
        ("year,catch,index,cv / 2000,1,1,25", "row 2: cv is 25"),
        ("year,catch,survey,index / 2000,1,a,1 / 2000,2,b,1", "row 3: catch is 2, but 1"),
        ("year,catch,survey,index / 2000,1,a,1 / 2001,2,,1", "row 3: survey is blank"),
        ("year,catch,index_a,index_b,cv / 2000,1,1,1,0.2", "cannot share"),
    ],
)
def test_bad_tables_are_refused_by_file_row_and_cause(write, text, message):
    with pytest.raises(InputError, match=f"stock.csv.*{message}"):
        read_catch_index(write(text))


def test_an_unknown_survey_gets_a_suggestion(write):
    with pytest.raises(InputError, match="Did you mean 'spring'"):
        read_surveys(write("year,survey,index / 2000,spring,1")).select("sprng")
