"""The columns of a table that the user names as covariates of recruitment."""

from collections.abc import Sequence

from fishbayes.errors import InputError
from fishbayes.io import Column
from fishbayes.io.headings import heading_key

MAX_COVARIATES = 10


def covariate_columns(names: str | Sequence[str], own: Sequence[Column]) -> list[Column]:
    """A column for each name. None may be one of the reader's ``own``."""
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not all(isinstance(n, str) and n.strip() for n in names):
        raise InputError('covariates takes the names of columns, such as ["temperature"].')
    if len(names) > MAX_COVARIATES:
        raise InputError(f"There are {len(names)} covariates, but the limit is {MAX_COVARIATES}.")
    taken = {heading_key(name) for column in own for name in (column.name, *column.aliases)}
    for name in names:
        if heading_key(name) in taken:
            raise InputError(f"The column '{name}' is already in use, so cannot be a covariate.")
        taken.add(heading_key(name))
    return [Column(name, blank_ok=True) for name in names]
