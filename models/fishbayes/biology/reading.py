"""Biology files: the shipped stocks, a user's own, and one that extends another."""

from pathlib import Path
from typing import Any

from fishbayes.biology.description import CURRENT, Biology, overlay
from fishbayes.errors import InputError, suggest
from fishbayes.io import parse_settings, read_toml
from fishbayes.io.shipped import shipped_folder

BiologySource = Biology | str | Path
EXAMPLE = "lobster-biology"


def read_biology(source: BiologySource) -> Biology:
    """The biology in a TOML file, or of a shipped stock: ``"GOM"``, ``"GBK"`` or ``"SNE"``.

    A file that starts ``extends = "GOM"`` (or another file) needs only what differs.
    """
    if isinstance(source, Biology):
        return source
    return _read(biology_path(source), extended_by=())


def biology_path(source: str | Path, folder: Path = Path()) -> Path:
    shipped = {path.stem: path for path in sorted(shipped_folder("data").glob(f"{EXAMPLE}/*.toml"))}
    path = folder / source
    if path.is_file():
        return path
    if str(source).upper() in shipped:
        return shipped[str(source).upper()]
    raise InputError(f"{path}: no such file or shipped stock. {suggest(str(source), shipped)}")


def under_measure(biology: Biology, name: str, measure: Any, where: str = "") -> Biology:
    """``biology.under(measure)``, with any fault put down to the measure by its name."""
    place = f"{where}: measure '{name}'" if where else f"Measure '{name}'"
    if name == CURRENT:
        raise InputError(f"{place}: this name is kept for the regulations as they stand.")
    try:
        return biology.under(measure)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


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
