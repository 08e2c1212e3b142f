"""The examples and prior sets that come with fishbayes."""

from pathlib import Path

from fishbayes.errors import InputError, suggest

PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: str) -> Path:
    """``data`` or ``priors``: a checkout's own folder, or the copy inside an installed wheel."""
    in_wheel = PACKAGE / "_shipped" / name
    return in_wheel if in_wheel.is_dir() else PACKAGE.parents[1] / name


def example_names(holding: str = "README.md") -> list[str]:
    """The examples whose folder holds a given file."""
    return sorted(path.parent.name for path in shipped_folder("data").glob(f"*/{holding}"))


def example_path(name: str) -> Path:
    """The folder of a shipped example, whose README describes its files.

    Parameters
    ----------
    name
        Such as ``"lobster"``. An unknown name gives an error that suggests the nearest.
    """
    if name not in example_names():
        raise InputError(f"There is no example '{name}'. {suggest(name, example_names())}")
    return shipped_folder("data") / name


def locate(source: str | Path, file_name: str) -> Path:
    """What a command's argument means: a file, else ``file_name`` in that folder or example."""
    path = Path(source)
    if path.exists() and not path.is_dir():
        return path
    if (path / file_name).is_file():
        return path / file_name
    examples = example_names(file_name)
    if str(source) in examples:
        return example_path(str(source)) / file_name
    if path.is_dir():
        raise InputError(f"{source}: this folder has no {file_name}.")
    if path.suffix or not examples:
        raise InputError(f"{source}: no such file.")
    raise InputError(f"{source}: no such file or example. {suggest(str(source), examples)}")
