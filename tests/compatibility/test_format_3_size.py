"""A size-structured fit saved in format 3, of the made-up crab in tests/size. It is never remade.

Its logistic slope and its moult curve could take either sign, and they stay as they were.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishbayes as fb

FOLDER = Path(__file__).parent / "format-3"
VALUES = ["estimate", "lower", "upper"]


@pytest.mark.slow
def test_it_gives_the_status_and_the_numbers_that_it_gave_then():
    fit = fb.load_fit(FOLDER / "size-structured.nc")
    expected = pd.read_csv(FOLDER / "size-structured.expected.csv", index_col=[0, 1])
    for reference in ("history", "tier-3", "tier-4"):
        wanted = expected.loc[reference]
        found = fb.status(fit, reference=reference).set_index("quantity").loc[wanted.index, VALUES]
        np.testing.assert_allclose(found.to_numpy(float), wanted, rtol=1e-5)
    numbers = fit.model.numbers_at_size(fit.point).sel(year=2005).to_numpy().ravel()
    np.testing.assert_allclose(numbers, expected.loc[["female", "male"], "estimate"], rtol=1e-5)
