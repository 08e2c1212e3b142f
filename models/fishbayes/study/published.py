"""ASMFC (2006), Stock Assessment Report 06-03 (Supplement), Appendix II, Tables 4 and 5."""

import pandas as pd

from fishbayes.biology.life_history.curves import SEXES
from fishbayes.summary import ALL

BY_SEX = ("total_abundance", "legal_abundance", "legal_biomass", "exploitation_rate")
COLUMNS = [
    ("recruits", ALL),
    *((quantity, sex) for quantity in BY_SEX for sex in SEXES),
    ("natural_mortality", ALL),
]
# The rows headed "mean", in percent. No RMSE was printed for natural mortality.
BIAS = {
    "I": (-1, -13, -8, -16, -14, -20, -13, 20, 17, -7),
    "II": (-1, -12, -7, -13, -10, -18, -10, 13, 10, -7),
    "III": (19, 18, 28, 16, 22, 10, 23, -13, -17, -9),
    "IV": (-18, -38, -36, -39, -39, -42, -38, 68, 65, -6),
    "V": (-2, -15, -8, -19, -13, -23, -12, 24, 16, -6),
    "VI": (4, -8, -3, -14, -10, -18, -9, 17, 11, -7),
    "VII": (2, -5, -1, -11, -8, -15, -8, 14, 10, -7),
    "VIII": (-10, -6, -5, -9, -10, -12, -9, 16, 15, 21),
}
RMSE = {
    "I": (23, 13, 9, 16, 14, 20, 14, 21, 18, None),
    "II": (23, 13, 8, 14, 11, 18, 11, 16, 14, None),
    "III": (30, 20, 29, 18, 24, 14, 25, 15, 19, None),
    "IV": (31, 38, 36, 40, 39, 42, 38, 68, 65, None),
    "V": (23, 15, 9, 19, 14, 24, 13, 25, 17, None),
    "VI": (12, 9, 5, 14, 10, 18, 10, 18, 12, None),
    "VII": (11, 7, 5, 12, 10, 16, 9, 16, 11, None),
    "VIII": (19, 15, 13, 22, 20, 25, 20, 24, 21, None),
}


def published_errors() -> pd.DataFrame:
    rows = [
        (scenario, *column, bias, rmse)
        for scenario in BIAS
        for column, bias, rmse in zip(COLUMNS, BIAS[scenario], RMSE[scenario], strict=True)
    ]
    names = ["scenario", "quantity", "sex", "published_bias", "published_rmse"]
    return pd.DataFrame(rows, columns=names)
