"""Catch, indices and size samples as our tables, and each fleet's and survey's settings."""

from collections import Counter

import numpy as np
import pandas as pd
from scipy import special

from fishbayes.errors import InputError
from fishbayes.size.gmacs.control_file import FREE, GIVEN_BY_YEAR, Curve, Parameter
from fishbayes.size.gmacs.translation import Translation, as_prior
from fishbayes.summary import ALL

#: Our nearest form for each of GMACS's types of selectivity. Others are estimated free by class.
FORMS = {2: "logistic", 3: "logistic", 10: "logistic", 14: "logistic", 4: "dome", 7: "dome"}
SAME_FORM, WORKED_OUT = (FREE, 2, 3, 10), (FREE, 1, 2, 3, 5, 6, 10, GIVEN_BY_YEAR)
LIKELIHOODS = {
    1: "multinomial",
    2: "robust",
    5: "dirichlet-multinomial",
    6: "dirichlet-multinomial",
}
# A lone record this precise ties each F to the stock along a thin, curved ridge that is slow to
# sample. Solving for F removes the ridge, and GMACS's free Fs fit such a catch all but exactly.
NEARLY_EXACT = 0.05
# Below this share, a fixed retention is taken to keep none of a size class.
LEAST_RETENTION = 0.01


def translate_fishery(made: Translation, directed: list[str]) -> None:
    _catch(made, directed)
    _samples(made)
    followed = _indices(made)
    seen = {*made.sources, *made.tables["compositions"]["source"]}
    owners: dict[int, str] = {}
    curves = made.control.selectivity
    holders = [name for at, name in enumerate(made.data.fleets) if curves[at, 0].kind >= 0]
    for name in sorted(seen, key=lambda name: (name not in holders, name)):
        if "selectivity_of" not in made.sources.setdefault(name, {}):
            _selectivity(made, name, made.data.fleets.index(followed.get(name, name)), owners)
    for name in made.tables["catch"]["fleet"].unique():
        _retention(made, name)


def _within_years(made: Translation, rows: pd.DataFrame, what: str, ahead: int) -> pd.DataFrame:
    first, last = made.data.years[[0, -1]]
    kept = rows["year"].between(first, last + ahead * (rows["season"] == 1))
    if not kept.all():
        made.leave(
            f"{(~kept).sum()} rows of {what} outside the model's years", "They are left out."
        )
    return rows[kept].astype({"year": int})


def _catch(made: Translation, directed: list[str]) -> None:
    data, rows = made.data, _within_years(made, made.data.catch, "catch", 0)
    emphasis = made.control.catch_emphasis[rows["series"]]
    for (fleet, kind), _ in rows[emphasis <= 0].groupby(["fleet", "type"]):
        made.leave(f"The {kind} catch of {fleet}", "It is left out, as it has no emphasis.")
    for fleet, own in rows.query("value == 0 and effort > 0").groupby("fleet"):
        made.leave(
            f"The effort of {fleet} in {own['year'].nunique()} years without a catch",
            "It takes nothing in them.",
        )
    rows = rows.assign(cv=rows["cv"] / np.sqrt(emphasis.clip(1e-9)))[
        (emphasis > 0) & (rows["value"] > 0)
    ]
    if (rows["cv"] > 1).any():
        made.leave("Catch CVs above 1", "They are taken as 1.")
    rows = rows.assign(
        season=[made.seasons.during(season) for season in rows["season"]],
        catch=rows["value"] * rows["multiplier"],
        cv=rows["cv"].clip(upper=1),
        catch_in=rows["units"],
        sex=rows["sex"].replace(ALL, data.sexes[0] if len(data.sexes) == 1 else ALL),
    )
    for fleet, own in rows.groupby("fleet", sort=False):
        dying = own["discard_mortality"]
        made.sources[str(fleet)] = {
            "directed": fleet in directed,
            "discard_mortality": dying.mean(),
        }
        if set(own["type"]) == {"retained"} and own["cv"].max() <= NEARLY_EXACT:
            made.sources[str(fleet)]["catch_cv"] = 0
            made.leave(
                f"The small CV of the catch of {fleet}", "It is removed exactly (catch_cv = 0)."
            )
        if dying.nunique() > 1:
            made.leave(
                f"The changing discard mortality of {fleet}",
                f"Its mean, {dying.mean():.2f}, is used.",
            )
        missing = set(own["year"]) - set(own["year"][own["sex"] != "male"])
        if missing and len(data.sexes) > 1:
            made.leave(
                f"The female F of {fleet} in {len(missing)} years without a record", "It is zero."
            )
    keys = ["fleet", "season", "sex", "type", "year"]
    # GMACS leaves out a year without catch. Our tables say so with a zero.
    series = rows.sort_values("type", key=lambda kind: kind != "retained").drop_duplicates(keys[:3])
    zeros = series[[*keys[:4], "catch_in"]].merge(pd.DataFrame({"year": data.years}), how="cross")
    if rows.duplicated(keys).any():
        raise InputError("Two catch series hold the same fleet, season, sex, type and year.")
    whole = pd.concat([rows, zeros.assign(catch=0.0)]).drop_duplicates(keys).sort_values(keys)
    made.tables["catch"] = whole[[*keys, "catch", "cv", "catch_in"]]


def _samples(made: Translation) -> None:
    data, control = made.data, made.control
    rows = _within_years(made, data.samples, "sizes", 1)
    series, sizes = rows["series"].to_numpy(), [at for at in range(data.bins) if at in rows]
    is_fleet, joined = rows["fleet"].isin(data.catch["fleet"]), np.array(control.joined)[series]
    fixed = np.array([1.0 if each.phase > 0 else each.initial for each in control.dispersion])
    weights = control.size_multiplier * control.size_emphasis * np.not_equal(control.likelihoods, 0)
    seasons = zip(rows["season"], is_fleet, strict=True)
    rows = rows.assign(
        source=rows["fleet"],
        season=[
            made.seasons.during(s) if own else made.seasons.of["observe", s] for s, own in seasons
        ],
        type=rows["type"].where(rows["fleet"].isin(made.sources), "total"),
        sample_size=rows["sample_size"] * weights[series] * fixed[joined - 1],
        joint=joined,
        maturity=rows["maturity"] if data.maturities > 1 else ALL,
        shell=rows["shell"] if data.shells > 1 else ALL,
    )
    whole = ["source", "year", "season", "joint"]
    rows["sample_size"] = rows.groupby(whole)["sample_size"].transform("sum")
    keys = [*whole, "sex", "type", "maturity", "shell", "sample_size"]
    long = rows.melt(keys, sizes, "size", "proportion").dropna(subset="proportion")
    largest = long["sex"].map(dict(zip(data.sexes, data.largest, strict=True))).fillna(data.bins)
    long["size"] = data.edges[np.minimum(long["size"].astype(int), largest.astype(int) - 1)]
    long = long.groupby([*keys, "size"], as_index=False)["proportion"].sum()
    by_whole = long.groupby(whole)
    long = long[(by_whole["proportion"].transform("sum") > 0) & (long["sample_size"] > 0)]
    is_joint = long.duplicated([*whole, "size"]).groupby(long["joint"]).transform("any")
    long["joint"] = ("sample " + long["joint"].astype(str)).where(is_joint, "")
    idle = [name for name in ("joint", "maturity", "shell") if long[name].isin(["", ALL]).all()]
    made.tables["compositions"] = long.drop(columns=idle)
    ours = [LIKELIHOODS.get(kind, "another") for kind in control.likelihoods if kind]
    usual = Counter([*(name for name in ours if name != "another"), "multinomial"]).most_common(1)[
        0
    ][0]
    if any(each.phase > 0 for each in control.dispersion):
        usual = "dirichlet-multinomial"
    made.settings["composition_likelihood"] = usual
    if set(ours) != {usual} or 5 in control.likelihoods:
        made.leave("Each size matrix's own likelihood", f"All are {usual}.")
    if control.compresses_tails:
        made.leave("Tail compression of size samples", "Every class is fitted.")


def _indices(made: Translation) -> dict[str, str]:
    """Each catchability's rows become a source. Returns the GMACS fleet that each one follows."""
    control, rows = made.control, _within_years(made, made.data.indices, "indices", 1)
    if (rows["shell"] != ALL).any():
        raise InputError("An index of one shell condition cannot be imported.")
    q = rows["q"].to_numpy(int) - 1
    rows = rows.assign(
        q=q, emphasis=control.index_emphasis[q], cv=rows["cv"] * control.cv_multiplier[q]
    )
    if (is_idle := (rows["emphasis"] <= 0) | (rows["value"] <= 0)).any():
        made.leave(
            f"{is_idle.sum()} indices that are zero or have no emphasis", "They are left out."
        )
    fleets, followed, tables = set(made.sources), dict[str, str](), []
    noisy: dict[int, str] = {}
    for _, own in rows[~is_idle].groupby(["q", "fleet", "maturity", "units", "retained"]):
        row = own.iloc[0]
        name = fleet = row["fleet"]
        if fleet in made.sources:
            name = f"{fleet} index {row['q'] + 1}"
            name += f" ({len(followed) + 1})" * (name in followed)
        source = made.sources[name] = {}
        followed[name] = fleet
        if row["retained"] and fleet in fleets:
            source |= {"selectivity_of": fleet, "index_of": "retained"}
        if row["maturity"] != ALL:
            if "index_of" in source:
                raise InputError(
                    f"An index of {fleet}'s retained, {row['maturity']} animals cannot be imported."
                )
            source["index_of"] = row["maturity"]
        timing = own["timing"].clip(0, 1)
        if timing.any():
            source["timing"] = timing.mean()
        if own["timing"].nunique() > 1:
            made.leave(
                f"The timing of each index of {name}",
                f"All are {timing.mean():.0%} through their season's fishing.",
            )
        _catchability(made, name, row["q"], own["sex"].nunique() > 1)
        owner = (control.added_cv[row["series"]].mirror or row["series"] + 1) - 1
        added = control.added_cv[owner].parameter
        assert added is not None
        if added.is_estimated:
            source["extra_sd"] = noisy.setdefault(owner, name) == name or noisy[owner]
            made.leave(
                "The priors and blocks of added CVs",
                "Each is one extra SD, under the default prior.",
            )
        place = made.seasons.during if timing.any() else lambda s: made.seasons.of["observe", s]
        cv = np.hypot(own["cv"], 0 if added.is_estimated else added.initial) / np.sqrt(
            own["emphasis"]
        )
        index = own["value"] * own["multiplier"]
        tables.append(own.assign(survey=name, season=own["season"].map(place), index=index, cv=cv))
    table = pd.concat(tables)
    made.in_weight = list(table["survey"][table["units"] == "weight"].unique())
    made.tables["indices"] = table[["survey", "year", "season", "sex", "index", "cv"]]
    return followed


def _catchability(made: Translation, name: str, at: int, has_both_sexes: bool) -> None:
    control, source = made.control, made.sources[name]
    mirror = control.catchability[at].mirror
    q = control.catchability[mirror - 1 if mirror else at].parameter
    assert q is not None
    if not control.is_analytic[at] and (q.phase <= 0 or q.prior):
        source["catchability"] = as_prior(q) if q.phase > 0 else q.initial
    elif has_both_sexes:
        made.leave(f"One catchability for both sexes of {name}", "Each has its own, which is free.")
    else:
        made.leave(
            "The bounds on catchabilities with uniform priors", "Those catchabilities are free."
        )
    source["catchability_blocks"] = made.spans(span for span, _ in q.blocks)
    if q.wanders or (mirror and q.phase > 0):
        made.leave(
            f"The mirror, covariate or random walk of {name}'s catchability",
            "It has its own, constant one.",
        )


def _values(curve: Curve, year: int, sizes: np.ndarray) -> np.ndarray:
    """By size, at the initial values, of a curve whose type is ``WORKED_OUT``."""
    p = curve.in_year(year)
    if curve.kind in (FREE, 1, GIVEN_BY_YEAR):
        return np.pad(p[: len(sizes)], (0, max(len(sizes) - len(p), 0)), "edge").clip(0, 1)
    if curve.kind in (2, 3):
        width = p[1] if curve.kind == 2 else (p[1] - p[0]) / np.log(19)
        return special.expit((sizes - p[0]) / width)
    if curve.kind == 10:
        return special.expit(np.log(999) + p[0] * (sizes - sizes[-1]))
    return np.ones_like(sizes)


def _is_known(curves: list[Curve]) -> bool:
    return all(each.kind in WORKED_OUT and not each.is_estimated for each in curves)


def _by_year(made: Translation, curve: Curve) -> list[tuple[int, np.ndarray]]:
    years, sizes = made.data.years.tolist(), made.data.midpoints
    return made.changes(_values(curve, year, sizes) for year in years)


def _fixed(parameter: Parameter) -> Parameter:
    return parameter._replace(phase=0, blocks=tuple((s, _fixed(p)) for s, p in parameter.blocks))


def _holder(made: Translation, fleet: int) -> int:
    """The fleet whose selectivity this one mirrors, or itself."""
    for _ in made.data.fleets:
        fleet = -kind - 1 if (kind := made.control.selectivity[fleet, 0].kind) < 0 else fleet
    return fleet


def _selectivity(made: Translation, name: str, fleet: int, owners: dict[int, str]) -> None:
    """``owners`` has the source that holds each of GMACS's curves, for others to share."""
    data, control, source = made.data, made.control, made.sources[name]
    fleet = _holder(made, fleet)
    curves = [control.selectivity[fleet, sex] for sex in range(len(data.sexes))]
    if curves[0].kind < 0:
        raise InputError(f"The selectivity of {name} mirrors others in a circle.")
    of = f"the selectivity of {data.fleets[fleet]}"
    if control.within[fleet]:
        other = data.fleets[control.within[fleet] - 1]
        made.leave(f"That {of} lies within {other}'s", "It is one curve of its own.")
    # Priors by class on a curve that need not reach 1 are what set such a stock's scale.
    if not control.peaks_at_one[0, fleet] and all(
        c.kind == FREE and all(p.prior == 1 for p in c.parameters) for c in curves
    ):
        made.leave(
            f"The priors by class on {of}",
            "It is fixed at their means, so intervals are too narrow.",
        )
        means = [
            [p._replace(initial=p.first, phase=0, blocks=()) for p in c.parameters] for c in curves
        ]
        curves = [Curve(FREE, parameters=tuple(each)) for each in means]
    sampled = {_holder(made, data.fleets.index(each)) for each in data.samples["fleet"].unique()}
    initial = [c._replace(parameters=tuple(map(_fixed, c.parameters))) for c in curves]
    if fleet not in sampled and _is_known(initial) and not _is_known(curves):
        made.leave(
            f"The estimation of {of}", "It has no size samples, so keeps its initial values."
        )
        curves = initial
    if _is_known(curves):
        source["selectivity"] = "flat"
        for at, (sex, curve) in enumerate(zip(data.sexes, curves, strict=True)):
            for year, values in _by_year(made, curve):
                peak = values.max() if control.peaks_at_one[at, fleet] else 1
                made.by_size("gear", values / peak, fleet=name, year=year, sex=sex)
        return
    if owners.setdefault(fleet, name) != name:
        source["selectivity_of"] = owners[fleet]
        return
    curve = next(each for each in curves if each.parameters)
    parameters = [p for each in curves for p in each.parameters]
    source["selectivity"] = form = FORMS.get(curve.kind, "free")
    source["selectivity_blocks"] = made.spans({span for p in parameters for span, _ in p.blocks})
    source["by_sex"] = by_sex = len(curves) > 1 and bool(control.by_sex[fleet])
    pooled = made.tables["catch"].query("fleet == @name and sex == @ALL")
    source["female_vulnerability"] = bool(by_sex and len(pooled) and control.has_female_f[fleet])
    fixed = [at for at, p in enumerate(curve.parameters[: data.bins]) if p.phase <= 0]
    if curve.kind in (8, 10) or (curve.kind == FREE and fixed):
        full = {8: min(curve.form, data.bins - 1), 10: data.bins - 1}.get(curve.kind) or fixed[-1]
        source["fully_selected"] = data.edges[full]
    if any(each.kind not in SAME_FORM or each.kind != curve.kind for each in curves):
        made.leave(f"The form of {of}, type {curve.kind}", f"It is {form}.")
    if any(p.wanders for p in parameters):
        made.leave(f"A covariate or random walk of {of}", "It is constant within blocks.")
    if "catchability" in source and not control.peaks_at_one[0, fleet] and curve.kind != 10:
        made.leave(
            f"That {of} need not reach 1", "It peaks at 1, which may lower the stock's scale."
        )
    made.leave(
        "Priors, bounds and fixed parts of estimated selectivity and retention",
        "The default priors apply.",
    )


def _retention(made: Translation, name: str) -> None:
    data, control, fleet = made.data, made.control, made.data.fleets.index(name)
    landed = made.tables["catch"].query("fleet == @name and type == 'retained' and catch > 0")
    kept = [at for at in range(len(data.sexes)) if control.retains[at, fleet]] or [0]
    curves = [control.retention[fleet, at] for at in kept]
    curves = [control.retention[-c.kind - 1, 0] if c.kind < 0 else c for c in curves]
    if landed.empty:
        return
    smallest = int(control.legal[0].argmax())
    if _is_known(curves):
        for at, curve in zip(kept, curves, strict=True):
            for year, values in _by_year(made, curve):
                values = values * (curve.in_year(year)[-1] if control.has_maximum[at, fleet] else 1)
                values = values * (values > LEAST_RETENTION)
                smallest = min(smallest, int((values > 0).argmax()))
                made.by_size("conservation", 1 - values, fleet=name, year=year, sex=data.sexes[at])
    else:
        parameters = curves[0].parameters
        spans = {span for p in parameters for span, own in p.blocks if own.phase > 0}
        if spans and not any(p.phase > 0 for p in parameters):
            made.leave(
                f"The fixed retention of {name} outside its blocks",
                "One estimated curve holds in all years.",
            )
            spans = set()
        made.sources[name] |= {"retention": "logistic", "retention_blocks": made.spans(spans)}
        if curves[0].kind not in (2, 3):
            made.leave(f"The form of the retention of {name}", "It is logistic.")
        if not control.has_maximum.any():
            made.settings["retention_maximum"] = 1
    limit = pd.DataFrame({"fleet": [name], "minimum": data.edges[smallest]})
    made.tables["legal_sizes"] = pd.concat([made.tables.get("legal_sizes"), limit])
