"""Biology files: the shipped stocks, a user's own, and one that extends another."""

from pathlib import Path
from typing import Any

from fishbayes.biology.life_history.description import CURRENT, Biology, overlay
from fishbayes.errors import InputError, suggest
from fishbayes.io import Table, parse_settings, read_toml
from fishbayes.io.shipped import shipped_folder
from fishbayes.summary import ALL

BiologySource = Biology | str | Path
EXAMPLE = "lobster-biology"


def read_biology(source: BiologySource) -> Biology:
    """Read a stock's growth, reproduction, mortality and regulations.

    Parameters
    ----------
    source : str, Path or Biology
        A TOML file, or a shipped stock: "GOM", "GBK" or "SNE". A file that starts ``extends =
        "GOM"``, or extends another file, needs only what differs.

    Returns
    -------
    Biology
        What the other functions of ``fishbayes.biology`` take.
    """
    if isinstance(source, Biology):
        return source
    return _read(biology_path(source), extended_by=())


def biology_path(source: str | Path, folder: Path = Path()) -> Path:
    path, shipped = folder / source, _shipped()
    if path.is_file():
        return path
    if str(source).upper() in shipped:
        return shipped[str(source).upper()]
    raise InputError(f"{path}: no such file or shipped stock. {suggest(str(source), shipped)}")


def biology_by_stock(table: Table, source: BiologySource | None) -> dict[str, Biology]:
    """The biology for each stock in a table: the one given, else the shipped one of its name."""
    stocks = table.frame["stock"].unique() if "stock" in table.frame else [ALL]
    if source is not None:
        return dict.fromkeys(stocks, read_biology(source))
    shipped = _shipped()
    if any(stock.upper() not in shipped for stock in stocks):
        raise InputError(
            f"{table.source}: say which biology applies with --biology (a TOML file, or "
            f"{', '.join(shipped)}), or name one of those stocks in a column 'stock'."
        )
    return {stock: read_biology(shipped[stock.upper()]) for stock in stocks}


def under_measure(biology: Biology, name: str, measure: Any, where: str = "") -> Biology:
    """``biology.under(measure)``, with any fault put down to the measure by its name."""
    place = f"{where}: measure '{name}'" if where else f"Measure '{name}'"
    if name == CURRENT:
        raise InputError(f"{place}: this name is kept for the regulations as they stand.")
    try:
        return biology.under(measure)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("data").glob(f"{EXAMPLE}/*.toml"))}


def _read(path: Path, extended_by: tuple[Path, ...]) -> Biology:
    if path.resolve() in extended_by:
        raise InputError(f"{path}: extends itself, directly or through another file.")
    settings = {"name": path.stem} | read_toml(path)
    if "extends" in settings:
        parent = biology_path(str(settings.pop("extends")), path.parent)
        settings = overlay(_borrowed(_read(parent, (*extended_by, path.resolve()))), settings)
    biology = parse_settings(Biology, settings, path)
    for name, measure in biology.measures.items():
        under_measure(biology, name, measure, str(path))
    return biology


def _borrowed(parent: Biology) -> dict[str, Any]:
    """What was published for one stock is only an assumption for another."""
    notes = parent.published | parent.reconstructed
    borrowed = {name: f"Borrowed from {parent.name}. {note}" for name, note in notes.items()}
    return parent.model_dump() | {"measures": {}, "published": {}, "reconstructed": borrowed}
