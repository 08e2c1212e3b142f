"""The data and settings of a model, laid out as the arrays that its kernels read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishbayes.data.size_data import SizeData
from fishbayes.errors import InputError
from fishbayes.priors import log_sd
from fishbayes.size.curves_kernel import CURVES
from fishbayes.size.index_kernel import INDEX_FAMILIES
from fishbayes.size.observation_kernel import FAMILIES
from fishbayes.size.parameters import slots
from fishbayes.size.settings import SizeSettings

Arrays = dict[str, np.ndarray]
# Measuring error puts a few landed animals outside the legal sizes; many mean a wrong input.
MOST_UNSELECTABLE = 0.1


def records(values: xr.DataArray) -> pd.DataFrame:
    """The cells of ``[source, group, year, season]`` that hold a value, in order of time."""
    array = values.transpose("year", "season", ..., "group").to_numpy()
    year, season, source, group = np.nonzero(~np.isnan(array))
    rows = pd.DataFrame(
        {"at_year": year, "at_season": season, "at_source": source, "at_group": group}
    )
    return rows.assign(
        source=values[values.dims[0]].to_numpy().astype(object)[source],
        sex=values["group"].to_numpy().astype(object)[group],
        year=values["year"].to_numpy()[year],
        season=season + 1,
        step=year * values.sizes["season"] + season,
        value=array[year, season, source, group],
    )


def at_records(values: xr.DataArray, rows: pd.DataFrame) -> np.ndarray:
    return values.to_numpy()[
        rows["at_source"], rows["at_group"], rows["at_year"], rows["at_season"]
    ]


def index_labels(rows: pd.DataFrame) -> pd.Series:
    """Each survey has a catchability, and each fleet's CPUE a power, by sex and season."""
    labels = zip(rows["source"], rows["sex"], rows["season"], strict=True)
    return pd.Series(
        [f"{name}, {sex}, season {season}" for name, sex, season in labels], dtype=object
    )


@dataclass(frozen=True)
class Extent:
    """What fixes the lengths of the parameters. A peel keeps it, and so needs no new compiling."""

    years: int
    landings: int
    index_groups: tuple[str, ...]
    cpue_groups: tuple[str, ...]
    sampled_sources: tuple[str, ...]

    @classmethod
    def of(cls, data: SizeData) -> Self:
        rows = records(data.indices.values)
        labels = index_labels(rows)
        return cls(
            len(data.grid.years),
            int((data.catch.values > 0).sum()),
            tuple(sorted(set(labels))),
            tuple(sorted(set(labels[rows["source"].isin(data.fleets)]))),
            tuple(sorted(set(records(data.compositions.sample_size)["source"]))),
        )


class Design:
    """``arrays`` is the graph's data by name; the kernels' modules describe their tables."""

    def __init__(self, data: SizeData, settings: SizeSettings, extent: Extent):
        self.data, self.settings, self.extent, self.grid = data, settings, extent, data.grid
        self.landings = records(data.catch.values.where(data.catch.values > 0))
        self.indices = records(data.indices.values)
        self.samples = records(data.compositions.sample_size)
        self.coords = self._coords()
        self._filters: dict[bytes, int] = {}
        arrays = self._curves() | self._dynamics() | self._index_arrays() | self._sample_arrays()
        arrays |= {"slots": slots(self), "family": self._families()}
        arrays["filters"] = np.array([np.frombuffer(row) for row in self._filters])
        self.arrays = {name: np.array(values, float, order="C") for name, values in arrays.items()}

    @property
    def shape(self) -> tuple[int, int]:
        """Sexes and bins."""
        return self.data.occupied.shape

    @property
    def mortality_rows(self) -> np.ndarray:
        """Each step's row of ``exposure`` and ``block``."""
        return self.arrays["steps"][:, 2].astype(int)

    def by_step(self, values: np.ndarray | xr.DataArray) -> np.ndarray:
        """``[..., year, season, sex, size]`` as ``[..., step, sex, size]``. The step after the
        last is given the last year's first season."""
        values = np.asarray(values)
        steps = values.reshape(*values.shape[:-4], -1, *self.shape)
        return np.concatenate([steps, values[..., -1, :1, :, :]], axis=-3)

    def weights(self, rows: pd.DataFrame) -> np.ndarray:
        return np.array([self.settings.sources[name].weight for name in rows["source"]])

    def _coords(self) -> dict[str, list]:
        sources, grid = self.settings.sources, self.grid
        surveys = self.data.indices.values["survey"].to_numpy().tolist()
        is_dirichlet = self.settings.composition_likelihood == "dirichlet-multinomial"
        return {
            "series": [f"{self.data.stock} {sex}" for sex in grid.sexes],
            "recruit_year": (grid.years[0] + np.arange(self.extent.years)).tolist(),
            "landing": list(range(self.extent.landings if self.settings.catch_cv else 0)),
            "knot": list(range(self.settings.initial_knots)),
            "block": [f"{first}-{last}" for first, last in self.settings.mortality_blocks],
            "logistic": self._curve_labels("logistic"),
            "dome": self._curve_labels("dome"),
            "cpue": list(self.extent.cpue_groups),
            "noisy_survey": [name for name in surveys if sources[name].extra_sd],
            "sampled_source": list(self.extent.sampled_sources) if is_dirichlet else [],
        }

    def _curve_label(self, name: str, sex: str) -> str:
        return f"{name}, {sex}" if self.settings.sources[name].by_sex else name

    def _curve_labels(self, family: str) -> list[str]:
        names = [n for n, source in self.settings.sources.items() if source.selectivity == family]
        return list(dict.fromkeys(self._curve_label(n, s) for n in names for s in self.grid.sexes))

    def _families(self) -> np.ndarray:
        compositions = FAMILIES.index(self.settings.composition_likelihood)
        indices = INDEX_FAMILIES.index(self.settings.index_likelihood)
        return np.array([compositions, indices, len(self.extent.index_groups)])

    def _curves(self) -> Arrays:
        """Selectivity has a row for each source, then a flat one for CPUE."""
        curves = []
        for name, source in self.settings.sources.items():
            family = str(source.selectivity)
            labels = [self._curve_label(name, sex) for sex in self.grid.sexes]
            places = _places(labels, self.coords.get(family, []))
            curves += [(CURVES.index(family), place) for place in places]
        bins = np.arange(self.shape[1])
        knots = np.linspace(0, bins[-1], self.settings.initial_knots)
        basis = [np.interp(bins, knots, peak) for peak in np.eye(len(knots))]
        return {
            "curves": np.array(curves + [(CURVES.index("flat"), -1)] * self.shape[0]),
            "sizes": self.grid.midpoints / self.settings.reference_size,
            "knot_basis": np.reshape(basis, (len(knots), len(bins))),
            "occupied": self.data.occupied,
            "scales": np.array([self.settings.reference_catch, log_sd(self.settings.catch_cv)]),
        }

    def _filter(self, values: np.ndarray) -> int:
        """The row of ``filters`` that holds these values by sex and size; most rows are shared."""
        return self._filters.setdefault(values.astype(float).tobytes(), len(self._filters))

    def _of_group(self, values: np.ndarray, group: int) -> np.ndarray:
        """Values by sex and size, with zero for any sex outside the group."""
        sexes = np.arange(self.shape[0])[:, None]
        within = self.data.occupied & ((sexes == group) | (group == self.shape[0]))
        return np.where(within, values, 0.0)

    def _retained(self) -> np.ndarray:
        schedules = self.data.schedules
        kept = schedules["gear"].to_numpy() * (1 - schedules["conservation"].to_numpy())
        return self.by_step(kept * self.data.legal)

    def _dynamics(self) -> Arrays:
        years, seasons = len(self.grid.years), len(self.grid.seasons)
        year, season = np.divmod(np.arange(years * seasons), seasons)
        mortality, mortality_rows = self._mortality(year, season)
        growth, growth_rows = self._growth(year, season)
        bounds = np.searchsorted(self.landings["step"], np.arange(years * seasons + 1))
        steps = np.column_stack(
            [year, season, mortality_rows, growth_rows, bounds[:-1], bounds[1:]]
        )
        catch = np.zeros(self.extent.landings)
        # An uncertain catch has the recorded one as its mean, or errors would add to the total.
        median = np.exp(-(log_sd(self.settings.catch_cv) ** 2) / 2)
        catch[: len(self.landings)] = self.landings["value"] * median
        return (
            mortality
            | growth
            | {
                "steps": steps,
                "landings": self._landing_table(),
                "recorded_catch": catch,
                "entry": self._entry(),
                "limit": np.array([self.settings.max_exploitation]),
            }
        )

    def _mortality(self, year: np.ndarray, season: np.ndarray) -> tuple[Arrays, np.ndarray]:
        multiplier = self.by_step(self.data.schedules["mortality_multiplier"])[:-1]
        exposure = multiplier.reshape(len(year), -1) * self.grid.season_lengths[season, None]
        dates = self.grid.years[year]
        block = np.full(len(year), -1)
        for position, (first, last) in enumerate(self.settings.mortality_blocks):
            block[(first <= dates) & (dates <= last)] = position
        table, rows = _distinct(np.column_stack([exposure, block]))
        return {"exposure": table[:, :-1], "block": table[:, -1]}, rows

    def growth_by_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Each step's matrices ``[step, sex, from, to]``, and its chances of not moulting."""
        growth = self.data.schedules["growth"]
        block = np.searchsorted(growth["growth_block"], self.grid.years, side="right") - 1
        matrices = growth.to_numpy()[block].reshape(-1, *growth.shape[2:])
        unmoved = np.diagonal(matrices, axis1=2, axis2=3)
        # Without moult probabilities, those that moult are those that leave their bin.
        return matrices, np.fmin(
            unmoved, 1 - self.by_step(self.data.schedules["moult_probability"])[:-1]
        )

    def _growth(self, year: np.ndarray, season: np.ndarray) -> tuple[Arrays, np.ndarray]:
        matrices, stays = self.growth_by_step()
        start, end = np.nonzero(matrices.any(axis=(0, 1)))
        bands = np.zeros((len(year), (end - start).max() + 2, *self.shape))
        for grown in range(bands.shape[1] - 1):
            bands[:, grown, :, : self.shape[1] - grown] = np.diagonal(matrices, grown, 2, 3)
        bands[:, -1] = stays
        table, rows = _distinct(bands.reshape(*bands.shape[:2], -1))
        still = (stays[:, self.data.occupied] == 1).all(axis=1)
        return {"growth": table[:, :-1], "stays": table[:, -1]}, np.where(still, -1, rows)

    def _entry(self) -> np.ndarray:
        settings = self.settings
        by_size = np.zeros(self.shape[1])
        by_size[: len(settings.recruit_sizes or ())] = settings.recruit_sizes
        by_sex = [settings.female_share, 1 - settings.female_share][: self.shape[0]]
        entry = np.outer(np.array(settings.recruit_seasons), np.outer(by_sex, by_size))
        return entry / entry.sum()

    def _landing_table(self) -> np.ndarray:
        retained, table = self._retained(), []
        weight = self.by_step(self.data.schedules["weight"].fillna(0))
        for row in self.landings.itertuples():
            known = self._of_group(retained[row.at_source, row.step], row.at_group)
            unit = weight[row.step] if self.data.catch_in_weight else np.ones(self.shape)
            span = _span(known, row, "has a catch")
            table.append([row.at_source, self._filter(known), self._filter(unit), *span])
        return np.reshape(table, (-1, 5))

    def _index_arrays(self) -> Arrays:
        data, rows, views = self.data, self.indices, []
        legal, weight = self.by_step(data.legal), self.by_step(data.schedules["weight"])
        sources, fleets = data.sources, data.fleets
        for row in rows.itertuples():
            source, is_cpue = sources.index(row.source), row.source in fleets
            known = legal[source, row.step] if is_cpue else np.ones(self.shape)
            unit = weight[row.step] if row.source in data.indices_in_weight else 1.0
            known = self._of_group(known * unit, row.at_group)
            curve = len(sources) if is_cpue else source
            views.append([row.step, curve, self._filter(known), *_span(known, row, "has an index")])
        labels = index_labels(rows)
        columns = [
            np.log(rows["value"]),
            np.nan_to_num(log_sd(at_records(data.indices.cv, rows)) ** 2),
            self.weights(rows),
            _places(labels, self.extent.index_groups),
            _places(labels, self.coords["cpue"]),
            _places(rows["source"], self.coords["noisy_survey"]),
        ]
        return {"index_views": np.reshape(views, (-1, 5)), "indices": np.column_stack(columns)}

    def _sample_arrays(self) -> Arrays:
        rows, retained, views = self.samples, self._retained(), []
        proportions = at_records(self.data.compositions.proportions, rows)
        for row, shares in zip(rows.itertuples(), proportions, strict=True):
            is_catch = row.at_source < len(retained)
            known = retained[row.at_source, row.step] if is_catch else np.ones(self.shape)
            known = self._of_group(known, row.at_group)
            first, end = _span(known.sum(axis=0), row, "has a size sample")
            shares[:first] = shares[end:] = 0
            if shares.sum() < 1 - MOST_UNSELECTABLE:
                raise InputError(
                    f"compositions: {1 - shares.sum():.0%} of {_named(row)} lies outside the sizes "
                    f"that can be caught and kept, {self.grid.edges[first]:g} to "
                    f"{self.grid.edges[end]:g}. Check the legal sizes and the bins."
                )
            sexes = _span(known.sum(axis=1), row, "has a size sample")
            dispersion = self.extent.sampled_sources.index(row.source)
            views.append(
                [row.step, row.at_source, self._filter(known), first, end, *sexes, dispersion]
            )
        sizes = rows["value"].to_numpy() / proportions.sum(axis=1)
        return {
            "sample_views": np.reshape(views, (-1, 8)),
            "counts": proportions * sizes[:, None],
            "sample_weight": self.weights(rows),
        }


def _places(labels: Iterable[str], known: Sequence[str]) -> list[int]:
    """Where each label stands among those known, or -1."""
    return [known.index(label) if label in known else -1 for label in labels]


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and the place of each row among them."""
    seen: dict[bytes, int] = {}
    places = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return rows[np.unique(places, return_index=True)[1]], places


def _span(values: np.ndarray, row: Any, what: str) -> tuple[int, int]:
    """The first position above zero, and one past the last."""
    positions = np.flatnonzero(values)
    if not positions.size:
        raise InputError(
            f"{_named(row)} {what}, but its legal sizes, gear and conservation rules let no "
            "animal be kept."
        )
    return positions[0], positions[-1] + 1


def _named(row: Any) -> str:
    return f"{row.source} (sex {row.sex}, season {row.season} of {row.year})"
