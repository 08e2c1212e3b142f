import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

from fishbayes import InputError
from fishbayes.biology import fit_increments, read_biology


def stick(length, intercept, slope, inflection):
    return intercept + slope * np.minimum(length, inflection)


def tags(sex, parameters, seed=1, count=600, lengths=(40, 140), **labels):
    rng = np.random.default_rng(seed)
    length = rng.uniform(*lengths, count)
    increment = rng.normal(stick(length, *parameters), 1.5)
    return pd.DataFrame({"sex": sex, "length": length, "increment": increment, **labels})


def test_the_fit_matches_scipy_and_covers_the_truth():
    data = tags("F", (1.2, 0.13, 82))
    fit = fit_increments(data, replicates=100, interval=0.99)
    rows = fit.estimates.set_index("quantity").iloc[:3]
    reference, _ = curve_fit(stick, data["length"], data["increment"], p0=(1, 0.1, 80))
    ours, theirs = (
        ((data["increment"] - stick(data["length"], *values)) ** 2).sum()
        for values in (rows["estimate"], reference)
    )
    assert ours == pytest.approx(theirs, rel=1e-4) or ours < theirs
    assert ((rows["lower"] < [1.2, 0.13, 82]) & (rows["upper"] > [1.2, 0.13, 82])).all()
    assert fit.increments["all", "female"].sd == pytest.approx(1.5, rel=0.08)
    assert not fit.notes


def test_the_screen_lists_what_it_leaves_out():
    data = tags("male", (1.2, 0.13, 95), days_at_liberty=200)
    data.loc[:19, "increment"] += 18
    data.loc[20, "increment"] = 0
    data.loc[21, "days_at_liberty"] = 366
    recaptured = data.assign(recapture_length=data["length"] + data.pop("increment"))
    reasons = fit_increments(recaptured, replicates=1).records["left_out"]
    assert list(reasons[:22]) == ["outlier"] * 20 + ["did not moult", "over a year at liberty"]
    assert (reasons[22:] == "").all()


def test_the_anchored_fit_recovers_the_shared_male_ratios():
    parts, expected = [], {}
    for stock, onset, largest in (("GOM", 81.95, 12), ("SNE", 63.46, 9)):
        for sex, (p, j) in {"female": (1, 1), "male": (1.16, 1.26)}.items():
            slope = (largest * j - 2) / (onset * p - 6)
            parts.append(tags(sex, (2 - 6 * slope, slope, onset * p), len(parts), stock=stock))
            expected[stock, sex] = onset * p, largest * j
    fit = fit_increments(pd.concat(parts), anchored=True, replicates=2)
    for group, increment in fit.increments.items():
        assert (increment.inflection, increment.mean(200)) == pytest.approx(
            expected[group], rel=0.02
        )
        assert increment.mean(6) == pytest.approx(2)
    updated = read_biology("SNE").updated(growth=fit.growth("SNE"))
    assert updated.growth.increment["male"] == fit.increments["SNE", "male"]


def test_data_below_the_inflection_are_flagged():
    fit = fit_increments(tags("f", (1.2, 0.13, 82), lengths=(30, 75)), replicates=60)
    assert "do not locate the inflection" in fit.notes[0]


def test_increments_without_scatter_are_kept():
    data = pd.DataFrame({"sex": "m", "length": np.arange(60, 90), "increment": 10})
    assert fit_increments(data, replicates=5).increments["all", "male"].mean(75) == pytest.approx(
        10
    )


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (tags("u", (1, 0.1, 80)), {}, "row 1: sex is 'u'"),
        (tags("f", (1, 0.1, 80), count=9), {}, "females have 9 usable records"),
        (tags("f", (1, 0.1, 80)).drop(columns="increment"), {}, "increment or recapture_length"),
        (tags("f", (1, 0.1, 80)), {"anchored": True}, "which biology"),
        (tags("f", (1, 0.1, 80)), {"anchored": True, "biology": "GOM"}, "both sexes"),
    ],
)
def test_unusable_data_are_refused(data, settings, message):
    with pytest.raises(InputError, match=message):
        fit_increments(data, **settings)
