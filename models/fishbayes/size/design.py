"""What the size-structured graph is given: its parameters, its dimensions and its tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from fishbayes.inference.design import Design, Value
from fishbayes.priors import Prior, PriorChoice
from fishbayes.size.data import SizeData
from fishbayes.size.dynamics import Totals
from fishbayes.size.grid import Compositions
from fishbayes.size.inputs import (
    CURVE_SETTINGS,
    FIXABLE,
    PARAMETER_RANGES,
    SizeSettings,
    SourceSettings,
    catchability_name,
    measures,
    resolve_settings,
    split_priors,
)
from fishbayes.size.layout import observations
from fishbayes.size.layout.growth import Growth, Tags
from fishbayes.size.layout.records import Records, cells_of
from fishbayes.size.layout.stock import Mortality, Stock, block_labels, mortality_table, stock_table
from fishbayes.size.layout.views import Views
from fishbayes.size.reading.observations import EMPTY_PART

KEYS = ("source", "sex", "year", "season", "type")
INITIAL = ("initial_abundance", "initial_slope", "initial_sd", "initial_deviation")
#: The parameters that a model has only if their dimension is not empty.
ALONG = {
    "knot": ("initial_deviation",),
    "block": ("mortality_block",),
    "mortality_size": ("mortality_size_ratio",),
    "anchored": ("anchored_slope",),
    "vulnerable_season": ("female_vulnerability",),
    "logistic": ("logistic_logit", "logistic_slope"),
    "dome": ("dome_slope", "dome_sd"),
    "free_class": ("class_selectivity",),
    "retention_curve": ("retention_size", "retention_width", "retention_maximum"),
    "fishing_group": ("mean_fishing_mortality", "fishing_sd", "fishing_rho"),
    "relative_index": ("index_level",),
    "cpue": ("cpue_power",),
    "noisy_survey": ("extra_sd",),
    "sampled_source": ("dispersion",),
}


def _changed(source: SourceSettings | None, changes: Mapping[str, object]) -> dict[str, object]:
    """A source that comes to share another's selectivity gives up its own."""
    dropped = CURVE_SETTINGS if changes.get("selectivity_of") else ()
    return {name: value for name, value in source or () if name not in dropped} | dict(changes)


@dataclass(frozen=True, eq=False)
class SizeDesign(Design[SizeData, SizeSettings]):
    """The settings have every default spelt out, so a peel or a replicate keeps them."""

    prior_set = "size-lognormal"

    @classmethod
    def of(cls, data: SizeData, settings: SizeSettings, priors: PriorChoice) -> Self:
        return super().of(data, resolve_settings(data, settings), priors)

    def with_priors(self, choice: PriorChoice) -> Self:
        """A new prior for a fixed value can only mean that it is now to be estimated."""
        sources = {}
        if isinstance(choice, Mapping):
            names = {catchability_name(source): source for source in self.settings.sources}
            sources = {names[n]: {"catchability": p} for n, p in choice.items() if n in names}
            choice = {name: prior for name, prior in choice.items() if name not in names}
        design, before = super().with_priors(choice), self.given_priors
        freed = [name for name in FIXABLE if before and design.given_priors[name] != before[name]]
        if not (freed or sources):
            return design
        return design.with_settings({**dict.fromkeys(freed), "sources": sources})

    def with_settings(self, changes: Mapping[str, object]) -> Self:
        """A source keeps those of its settings that are not named."""
        changes, priors = split_priors(changes)
        if isinstance(sources := changes.get("sources"), Mapping):
            known = self.settings.sources
            changes["sources"] = known | {
                name: _changed(known.get(name), own) if isinstance(own, Mapping) else own
                for name, own in sources.items()
            }
        settings = resolve_settings(self.data, super().with_settings(changes).settings)
        return replace(self, settings=settings, given_priors={**self.given_priors, **priors})

    def check(self, named: Collection[str]) -> None:
        for name, (lower, upper) in PARAMETER_RANGES.items():
            self.given_priors[name].require_within(name, lower, upper)
        self.settings.check_priors(self.given_priors)
        # Laying the records out finds those that the model cannot explain.
        _ = self.landings, self.samples, self.coords

    @cached_property
    def parameters(self) -> dict[str, Value]:
        """The prior, or the fixed value, of each parameter that is in use."""
        settings, estimated = self.settings, self.settings.estimate_growth
        keeps_direction = settings.moult_direction == "as given"
        wanted = {
            "catch_deviation": False,
            "sex_ratio_sd": settings.recruitment_by_sex,
            "female_mortality_ratio": "sex" in settings.mortality_by,
            "immature_mortality_ratio": "maturity" in settings.mortality_by,
            "mortality_size_power": "size" in settings.mortality_by,
            "increment_ratio": "increment" in estimated,
            "increment_spread_ratio": "increment" in estimated,
            "moult_shift": "moult_probability" in estimated,
            "moult_steepness": "moult_probability" in estimated and keeps_direction,
            "moult_slope_shift": "moult_probability" in estimated and not keeps_direction,
            **dict.fromkeys(["maturing_shift", "maturing_steepness"], "maturing" in estimated),
            "recruit_size_shift": settings.estimate_recruit_sizes,
            **dict.fromkeys(INITIAL, settings.initial == "estimated"),
            "fishing_rho": settings.fishing == "autoregressive",
        }
        idle = {name for name, is_wanted in wanted.items() if not is_wanted}
        idle |= {name for dim, names in ALONG.items() if not self.coords[dim] for name in names}
        idle |= set(settings.unused_priors(covariates=False))
        own = {name: getattr(settings, name) for name in FIXABLE}
        own |= {catchability_name(name): s.catchability for name, s in settings.sources.items()}
        known = {**self.given_priors, **{n: v for n, v in own.items() if v is not None}}
        return {name: value for name, value in known.items() if name not in idle}

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: value for name, value in self.parameters.items() if isinstance(value, Prior)}

    @property
    def fixed(self) -> list[str]:
        return [name for name in FIXABLE if getattr(self.settings, name) is not None]

    @cached_property
    def coords(self) -> dict[str, list]:
        grid, stages, growth, tags = self.data.grid, self.data.stages, self.growth, self.tags
        lengths = {
            "knot": self.settings.initial_knots * (1 + stages.terminal_moult),
            "increment_knot": growth.knots.shape[1],
            "growth_row": len(growth.moulting.chance),
            "classes_grown": len(growth.moulting.stays) * stages.count,
            "release": 0 if self.data.recaptures is None else self.data.recaptures.sizes["release"],
            "tag": 0 if tags.cell is None else len(tags.cell),
            "tag_moult": 0 if tags.sex is None else len(tags.sex),
        }
        return {
            "series": [f"{self.data.stock} {sex}" for sex in grid.sexes],
            "year": [*grid.years.tolist(), int(grid.years[-1]) + 1],
            **dict.fromkeys(["recruit_year", "catch_year"], grid.years.tolist()),
            "season": grid.seasons.tolist(),
            "growth_season": grid.seasons[growth.last_rows >= 0].tolist(),
            "size": grid.sizes.tolist(),
            "source": self.data.sources,
            "class": [", ".join([f"{x:g}", *stage]) for x in grid.sizes for stage in stages.names],
            "recruit_size": grid.sizes[np.flatnonzero(self.settings.recruit_sizes or ())].tolist(),
            "block": block_labels(self.data, self.settings),
            "mortality_size": list(self.settings.mortality_sizes),
            **{dim: list(range(length)) for dim, length in lengths.items()},
            **self.records.coords,
            **self.views.coords,
        }

    @property
    def by_class(self) -> tuple[str, str]:
        """The dimensions of what differs between stages."""
        return "series", "class" if self.data.stages.count > 1 else "size"

    @property
    def mating(self) -> int:
        """The position of the season at whose start mature biomass is counted."""
        return self.settings.mature_biomass_season - 1

    @cached_property
    def measures(self) -> Totals:
        each, sources = measures(self.data), self.settings.sources.values()
        has_discards = any(source.discard_mortality for source in sources)
        return each._replace(dead_discards=each.catch) if has_discards else each

    @cached_property
    def records(self) -> Records:
        return Records(self.data, self.settings)

    @cached_property
    def views(self) -> Views:
        return Views(self.records)

    @cached_property
    def growth(self) -> Growth:
        return Growth(self.data, self.settings)

    @property
    def tags(self) -> Tags:
        return self.growth.tags

    @property
    def stock(self) -> Stock:
        return stock_table(self.data, self.settings)

    @cached_property
    def mortality(self) -> Mortality:
        return mortality_table(self.data, self.settings)

    @cached_property
    def landings(self) -> observations.Landings:
        rows = self.mortality.rows, self.growth.rows
        return observations.landing_table(self.records, self.views, *rows)

    @property
    def catches(self) -> observations.Catches:
        return observations.catch_table(self.records, self.views)

    @cached_property
    def efforts(self) -> observations.Efforts:
        return observations.effort_table(self.records, self.views)

    @property
    def sightings(self) -> observations.Sightings:
        return observations.index_table(self.records, self.views)

    @property
    def index_groups(self) -> observations.IndexGroups:
        return observations.group_table(self.records)

    @cached_property
    def samples(self) -> observations.Samples:
        return observations.sample_table(self.records, self.views)

    @property
    def wholes(self) -> observations.Wholes:
        return observations.whole_table(self.records)

    @cached_property
    def releases(self) -> observations.Releases:
        return observations.release_table(self.growth, self.views)

    @cached_property
    def observed(self) -> xr.Dataset:
        """``index``; ``composition``, in effective numbers; ``catch`` where it has error; tags."""
        data, records = self.data, self.records
        indices, samples, catches = records.indices, records.samples, records.uncertain
        keys = {
            "series": [f"{data.stock} {sex}" for sex in indices["sex"]],
            "survey": indices["source"].tolist(),
            "stage": [f"season {season}" for season in indices["season"]],
            "year": indices["year"].tolist(),
        }
        coords = {f"observation_{key}": ("observation", values) for key, values in keys.items()}
        coords |= {f"composition_{k}": ("composition_sample", samples[k].tolist()) for k in KEYS}
        shares = data.compositions.proportions.to_numpy()[cells_of(samples)] * self.samples.within
        counts = shares * (self.samples.size / shares.sum(axis=1))[:, None]
        values = {
            "index": ("observation", indices["value"].to_numpy(copy=True)),
            "composition": (("composition_sample", "size"), counts),
        }
        if self.coords["joint_sample"]:
            parts = self.wholes.parts
            values["composition_split"] = (
                ("joint_sample", "part"),
                self.samples.size[parts] * (parts >= 0),
            )
        if data.recaptures is not None:
            values["recapture"] = (("release", "size"), data.recaptures["count"].to_numpy().copy())
        if len(catches):
            values["catch"] = ("catch_record", catches["value"].to_numpy(copy=True))
            coords |= {f"record_{key}": ("catch_record", catches[key].tolist()) for key in KEYS}
        for name, dim in (("tag_increment", "tag_moult"), ("tag_moulted", "tag")):
            if data.tagging is not None and self.coords[dim]:
                values[name] = (dim, data.tagging[name].to_numpy().copy())
        observed = xr.Dataset(values, coords)
        return observed.assign_coords({dim: self.coords[str(dim)] for dim in observed.dims})

    def replicated(self, replicate: xr.Dataset) -> SizeData:
        """The data with one draw of a predictive group in place of what was observed."""
        data, records = self.data, self.records
        values, shares = data.indices.values.copy(), data.compositions.proportions.copy()
        catch, tagging = data.catch.copy(deep=True), data.tagging
        values.values[cells_of(records.indices)] = replicate["index"].to_numpy()
        if "composition" in replicate:
            counts = replicate["composition"].transpose(..., "size").to_numpy().astype(float)
            shares.values[cells_of(records.samples)] = counts / counts.sum(axis=1, keepdims=True)
        sample_size, recaptures = data.compositions.sample_size.copy(), data.recaptures
        if "composition_split" in replicate:
            parts, split = self.wholes.parts, replicate["composition_split"].to_numpy()
            joint = cells_of(records.samples.iloc[parts[parts >= 0]])
            sample_size.values[joint] = np.maximum(split[parts >= 0], EMPTY_PART)
        if recaptures is not None and "recapture" in replicate:
            recaptures = recaptures.assign(
                count=recaptures["count"].copy(data=replicate["recapture"].data)
            )
        if "catch" in replicate:
            catch["amount"].values[cells_of(records.uncertain)] = replicate["catch"].to_numpy()
        if tagging is not None:
            tags = [name for name in tagging.data_vars if name in replicate]
            tagging = tagging.assign({n: tagging[n].copy(data=replicate[n].data) for n in tags})
        return replace(
            data,
            catch=catch,
            indices=replace(data.indices, values=values),
            compositions=Compositions(shares, sample_size),
            recaptures=recaptures,
            tagging=tagging,
            simulated=True,
        )
