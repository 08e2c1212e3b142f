"""Write this folder's simulated data: python make.py"""

from pathlib import Path

import fishbayes as fb

FIRST_YEAR, YEARS, SEED = 1981, 23, 1
# The simulator follows a thousandth of the stock, so each of its animals stands for 0.001 million.
RECRUITS, MILLIONS = 40_000, 1e-3

stock = fb.biology.simulate("assessment-I", recruits=RECRUITS, years=YEARS, seed=SEED)
tables = stock.observe(seed=SEED).size_tables
truth = stock.by_season()[["total_abundance", "legal_abundance", "recruitment", "catch"]] * MILLIONS
truth = truth.assign_coords(season=[1, 2, 3, 4]).to_dataframe().reset_index()
truth["caveat"] = tables["catch"]["caveat"].iloc[0]
# Landings are taken as known, as they are in the real assessment.
tables["catch"] = truth[["year", "season", "sex", "catch", "caveat"]]
tables["truth"] = truth.drop(columns="catch")

for name, table in tables.items():
    if "year" in table:
        table = table.assign(year=table["year"] - table["year"].min() + FIRST_YEAR)
    if name == "compositions":
        # Its thousands of rows are labelled once, by the spec and the README.
        table = table.drop(columns="caveat")
    table.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, float_format="%.5g")
