"""Named prior sets: the shipped ones in ``priors/`` and users' own, merged over the defaults."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fishbayes.errors import InputError, suggest
from fishbayes.io import read_toml
from fishbayes.io.output import replacing
from fishbayes.io.shipped import shipped_folder
from fishbayes.priors.prior import Prior

# A set's name or file, or priors by name; a mapping may start from a set with the key "set".
PriorChoice = str | Path | Mapping[str, Any] | None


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


def resolve_priors(current: str | Mapping[str, Prior], choice: PriorChoice) -> dict[str, Prior]:
    """A model's priors, or its default set by name, with any that the user gives instead."""
    defaults = read_priors(current) if isinstance(current, str) else dict(current)
    given = {"set": choice} if isinstance(choice, str | Path) else dict(choice or {})
    base = given.pop("set", None)
    chosen = (read_priors(base) if base else {}) | _parse(given, "priors.")
    for name in chosen:
        if name not in defaults:
            raise InputError(f"This model has no prior '{name}'. {suggest(name, defaults)}")
    return defaults | chosen


def _parse(tables: Mapping[str, Any], where: str) -> dict[str, Prior]:
    priors = {}
    for name, table in tables.items():
        try:
            priors[name] = Prior.from_dict(table)
        except InputError as error:
            raise InputError(f"{where}{name}: {error}") from None
    return priors
