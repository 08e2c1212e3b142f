"""A fit's recent mortality, in the form that per-recruit reference points are compared with."""

from dataclasses import dataclass

import numpy as np

from fishbayes.errors import InputError, suggest
from fishbayes.inference.fit import Fit
from fishbayes.management.blending import blend
from fishbayes.management.status import BLENDED, StatusSettings, population_model
from fishbayes.summary import ALL, SAMPLE_DIMS


@dataclass(frozen=True, eq=False)
class RecentMortality:
    """Draws of the mean F and M of one stock's ``sex`` over its recent ``years``."""

    stock: str
    sex: str
    years: np.ndarray
    fishing: np.ndarray
    natural: np.ndarray

    @property
    def natural_is_fixed(self) -> bool:
        return bool(np.allclose(self.natural, self.natural[0]))


def recent_mortality(fit: Fit, stock: str) -> RecentMortality:
    """That of females, whose eggs F10% protects; or of all, if the fit does not split the sexes.

    Areas are blended, and recent years chosen, as for the fit's status.
    """
    model = population_model(fit)
    if model.kind != "catch-survey":
        raise InputError(
            f"The F of a {model.kind} fit is not on the scale of the per-recruit model. "
            "Use the F10% that its own assessment reports."
        )
    stocks = {name.casefold(): name for name in model.series["stock"]}
    if stock.casefold() not in stocks and list(stocks) != [ALL]:
        raise InputError(
            f"The fit has no stock '{stock}'; name one with --stock. "
            f"{suggest(stock, stocks.values())}"
        )
    stock = stocks.get(stock.casefold(), ALL)
    series = model.series[model.series["stock"] == stock]
    labels = series["sex"].str.casefold()
    female = labels.isin(["female", "females", "f"])
    if not female.any() and not (labels == ALL).all():
        raise InputError(f"Stock '{stock}' has no series of females, nor of both sexes together.")
    settings = StatusSettings.of(fit)
    annual = model.trajectories(fit.posterior)[BLENDED]
    blended = blend(annual, series[female] if female.any() else series, settings.blending)
    fished = blended.dropna("year", subset=["fishing_mortality"])
    _, years = settings.periods(fished["year"].to_numpy(), stock)
    recent = fished.sel(year=years).mean("year")
    fishing, natural = (
        recent[name].broadcast_like(recent["abundance"]).transpose(*SAMPLE_DIMS).to_numpy().ravel()
        for name in ("fishing_mortality", "natural_mortality")
    )
    return RecentMortality(stock, "female" if female.any() else ALL, years, fishing, natural)
