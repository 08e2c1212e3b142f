"""Named prior sets: the shipped ones in ``priors/`` and users' own, merged over the defaults."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from fishbayes.errors import InputError, suggest
from fishbayes.io import read_toml
from fishbayes.io.output import replacing
from fishbayes.io.shipped import shipped_folder
from fishbayes.priors.prior import Prior

# A set's name or file, a list of them, or priors by name, which may start from sets under "set".
PriorChoice = str | Path | Sequence[str | Path] | Mapping[str, object] | None


def read_priors(source: str | Path) -> dict[str, Prior]:
    """A set of priors, by name.

    Parameters
    ----------
    source
        A TOML file, or the name of a shipped set such as ``"catch-survey-wide"``.
    """
    path = Path(source)
    if path.suffix.lower() != ".toml":
        shipped = {file.stem: file for file in sorted(shipped_folder("priors").glob("*.toml"))}
        if str(source) not in shipped:
            raise InputError(f"There is no prior set '{source}'. {suggest(str(source), shipped)}")
        path = shipped[str(source)]
    return _parse(read_toml(path), f"{path}: ")


def write_priors(priors: Mapping[str, Prior], path: str | Path) -> None:
    """Save priors as a set that ``read_priors`` and the ``priors`` setting take.

    Parameters
    ----------
    priors
        By name, such as ``model.priors``.
    path
        The TOML file to write.
    """
    lines = []
    for name, prior in priors.items():
        lines.append(f"[{json.dumps(name, ensure_ascii=False)}]")
        lines += [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in prior.to_dict().items()]
        lines.append("")
    with replacing(Path(path)) as scratch:
        scratch.write_text("\n".join(lines), encoding="utf-8")


def priors_table(priors: Mapping[str, Prior]) -> pd.DataFrame:
    rows = [(name, repr(p).removeprefix("Prior."), p.reason) for name, p in priors.items()]
    return pd.DataFrame(rows, columns=["Parameter", "Prior", "Reason"])


def resolve_priors(current: str | Mapping[str, Prior], choice: PriorChoice) -> dict[str, Prior]:
    """A model's priors, or its default set by name, with any that the user gives instead."""
    defaults = read_priors(current) if isinstance(current, str) else dict(current)
    sets, named = sets_and_named(choice, Path())
    chosen = read_sets(sets) | _parse(named, "priors.")
    for name in chosen:
        if name not in defaults:
            raise InputError(f"This model has no prior '{name}'. {suggest(name, defaults)}")
    return defaults | chosen


def sets_and_named(choice: object, folder: Path) -> tuple[list[str | Path], dict[str, object]]:
    """The sets of a ``PriorChoice``, with any file found from ``folder``, and its other priors."""
    named = dict(choice) if isinstance(choice, Mapping) else {"set": choice}
    given = named.pop("set", None) or []
    sets = []
    for source in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(source, str | Path):
            raise InputError("priors: give a set's name or file, several, or priors by name.")
        sets.append(folder / source if Path(source).suffix.lower() == ".toml" else source)
    return sets, named


def read_sets(sets: Sequence[str | Path]) -> dict[str, Prior]:
    """Later sets override earlier ones."""
    return {name: prior for source in sets for name, prior in read_priors(source).items()}


def merge_choices(first: object, second: object, folder: Path) -> dict[str, object]:
    """Two choices as one. Neither comes later, so their sets must agree, and so must the rest."""
    sets, named = sets_and_named(first, folder)
    more_sets, more = sets_and_named(second, folder)
    for ours, theirs in (
        (read_sets(sets), read_sets(more_sets)),
        (_parse(named, "priors."), _parse(more, "settings.priors.")),
    ):
        for name, prior in ours.items():
            if theirs.get(name, prior) != prior:
                raise InputError(
                    f"The prior for {name} is {prior!r} under [priors], but {theirs[name]!r} "
                    "under [settings]. Keep one."
                )
    return ({"set": sets + more_sets} if sets or more_sets else {}) | named | more


def _parse(tables: Mapping[str, object], where: str) -> dict[str, Prior]:
    priors = {}
    for name, table in tables.items():
        try:
            priors[name] = Prior.from_dict(table)
        except InputError as error:
            raise InputError(f"{where}{name}: {error}") from None
    return priors
