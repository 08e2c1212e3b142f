"""Write this folder's tables from one simulation of the snapper-like operating model."""

from pathlib import Path

import numpy as np
import pandas as pd

from fishbayes.datalimited import read_mse
from fishbayes.summary import SIMULATED

FOLDER = Path(__file__).parent
STOCK = {"natural_mortality": 0.3, "linf": 50, "k": 0.22, "maturity_length": 26, "depletion": 0.3}
OBSERVATION = {"catch_cv": 0.15, "index_cv": 0.2, "age_sample_size": 200}

model = read_mse("snapper-like").model.with_settings(
    stock=STOCK, fleet={"selectivity": {"full": 1}}, observation=OBSERVATION
)
stocks = model.draw(1, 5, np.random.default_rng(1))
series = pd.DataFrame({name: values[0] for name, values in stocks.history.items()}, model.years)
series.loc[:1999, ["index", "mean_length", "mean_length_above_lc"]] = np.nan
series = series.loc[1990:].round(3).assign(catch_cv=0.15, index_cv=0.2, caveat=SIMULATED)
series.to_csv(FOLDER / "catch_series.csv", index_label="year")

sample = stocks.samples([])
ages = {"year": model.years[-1], "age": sample["ages"], "number": sample["catch_at_age"][0]}
pd.DataFrame(ages).astype(int).assign(caveat=SIMULATED).to_csv(
    FOLDER / "catch_at_age.csv", index=False
)
print({name: round(float(stocks.parameters[name][0]), 3) for name in ("msy", "fmsy", "depletion")})
