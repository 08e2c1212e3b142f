"""ArviZ's trace, rank and energy plots, drawn in the report's own panels."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fishbayes.errors import InputError
from fishbayes.inference.convergence import arviz_data, import_arviz
from fishbayes.inference.fit import Fit
from fishbayes.management.measure import stock_measure
from fishbayes.management.status import population_model, status_draws
from fishbayes.report.shared.style import BLUE, COLOURS, ORANGE, panels, styled
from fishbayes.report.shared.wording import titled

MOST_STOCKS = 4
RANKED_DRAWS = 200
NAME = "size"


@styled
def plot_chains(fit: Fit) -> Figure:
    """ArviZ's trace and rank plots of each stock's recent size, and its energy plot.

    The energy is that of the stock's series with the lowest E-BFMI. Of many stocks, the four with
    the highest R-hat are shown. For other variables, call ArviZ on ``fit.idata``.

    Parameters
    ----------
    fit
        A Bayesian fit of a population model.
    """
    return draw_chains(fit, status_draws(fit))


def has_chains(fit: Fit) -> bool:
    return "energy" in fit.groups.get("sample_stats", ()) and fit.posterior.sizes["chain"] > 1


@styled
def draw_chains(fit: Fit, status: xr.Dataset, most: int = MOST_STOCKS) -> Figure:
    if not has_chains(fit):
        raise InputError("These plots need a Bayesian fit with two or more chains of NUTS.")
    measure, stocks = stock_measure(fit), list(status["stock"].to_numpy())
    worst = fit.convergence.groupby("stock")["max_rhat"].max().reindex(stocks).fillna(np.inf)
    stocks = [stock for stock in stocks if stock in worst.nlargest(most).index]
    figure, axes = panels(3 * len(stocks), height=2.0, caveat=fit.caveat())
    draw = _with_arviz_0 if import_arviz().__version__.startswith("0.") else _with_arviz_1
    for row, stock in enumerate(stocks):
        size = status[f"{measure.quantity}_recent"].sel(stock=stock, drop=True)
        groups = {"posterior": size.to_dataset(name=NAME), "sample_stats": _stats(fit, stock)}
        trace, rank, energy = axes[3 * row : 3 * row + 3]
        with warnings.catch_warnings(action="ignore"):
            draw(groups, trace, rank, energy)
        for panel in (trace, rank, energy):
            panel.set_title("")
            panel.tick_params(labelsize=8)
        trace.set_title(titled(stock, f"recent {measure.name}"), loc="left")
        rank.set_title("Ranks by chain", loc="left")
        energy.set_title("Energy", loc="left")
    return figure


def _stats(fit: Fit, stock: str) -> xr.Dataset:
    stats = fit.groups["sample_stats"][["energy"]]
    if "series" not in stats.dims:
        return stats
    series = population_model(fit).series
    own = stats.sel(series=list(series.index[series["stock"] == stock]))
    bfmi = (own["energy"].diff("draw") ** 2).mean("draw") / own["energy"].var("draw")
    return own.isel(series=int(bfmi.min("chain").to_numpy().argmin()), drop=True)


def _with_arviz_0(groups: dict[str, xr.Dataset], trace: Axes, rank: Axes, energy: Axes) -> None:
    az, data = import_arviz(), arviz_data(groups)
    # It draws a density beside the trace, which the Kobe plot's cloud already shows.
    both = np.array([[Figure().add_subplot(), trace]])
    thin = {"linewidth": 0.4, "alpha": 0.7}
    az.plot_trace(data, axes=both, compact=False, divergences=None, trace_kwargs=thin, show=False)
    az.plot_rank(
        data, ax=rank, kind="vlines", labels=False, marker_vlines_kwargs={"ms": 2}, show=False
    )
    az.plot_energy(data, ax=energy, bfmi=False, legend=False, fill_color=(BLUE, ORANGE), show=False)


def _with_arviz_1(groups: dict[str, xr.Dataset], trace: Axes, rank: Axes, energy: Axes) -> None:
    az, data = import_arviz(), arviz_data(groups)

    def within(panel: Axes, values: xr.Dataset, dim: str, colours: list[str]) -> Any:
        places = xr.DataTree(xr.Dataset({"figure": _boxed(panel.figure), "plot": _boxed(panel)}))
        aes = {"color": [dim]}
        return az.PlotCollection(values, places, aes=aes, backend="matplotlib", color=colours)

    size, bare = groups["posterior"], {"title": False, "xlabel": False}
    thin = {"trace": {"width": 0.4, "alpha": 0.7}}
    az.plot_trace(data, plot_collection=within(trace, size, "chain", COLOURS), visuals=bare | thin)
    # Its test of the ranks takes the draws as independent, and is slow for many.
    few = size.isel(draw=slice(None, None, max(1, size.sizes["draw"] // RANKED_DRAWS)))
    ranks = within(rank, few, "chain", COLOURS)
    az.plot_rank(arviz_data({"posterior": few}), plot_collection=ranks, visuals=dict(bare))
    kinds = xr.Dataset({"Energy": ("energy", [0, 0])}, {"energy": ["marginal", "transition"]})
    az.plot_energy(
        data,
        show_bfmi=False,
        plot_collection=within(energy, kinds, "energy", [BLUE, ORANGE]),
        visuals={"title": False, "legend": False},
    )


def _boxed(thing: Any) -> xr.DataArray:
    box = np.empty((), object)
    box[()] = thing
    return xr.DataArray(box)
