"""Execute notebooks and save their outputs, or with --quick only check that they run.

    python notebooks/execute.py [--quick] [NAME ...]

A quick run first makes the replacements that a notebook's metadata list under ``fishbayes.quick``,
such as fewer simulations.
"""

import argparse
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
CELL_SECONDS = 1800


def shorten(notebook: nbformat.NotebookNode) -> None:
    for full, quick in notebook.metadata.get("fishbayes", {}).get("quick", {}).items():
        for cell in notebook.cells:
            cell.source = cell.source.replace(full, quick)


def drop_progress(notebook: nbformat.NotebookNode) -> None:
    """A finished progress bar leaves an empty output, and PyMC logs what it draws."""

    def is_progress(output: nbformat.NotebookNode) -> bool:
        is_log = output.get("text", "").startswith("Sampling: [") and output.text.count("\n") == 1
        return is_log or output.get("data") == {"text/plain": ""}

    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress(output)]


def execute(path: Path, *, quick: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    if quick:
        shorten(notebook)
    notebook.metadata["kernelspec"] = KERNEL
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(notebook, timeout=CELL_SECONDS, record_timing=False)
        client.execute(cwd=scratch)
    if not quick:
        drop_progress(notebook)
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("names", nargs="*")
    asked = parser.parse_args()
    named = [FOLDER / f"{Path(name).stem}.ipynb" for name in asked.names]
    for path in named or sorted(FOLDER.glob("*.ipynb")):
        started = time.monotonic()
        print(f"Running {path.name}", flush=True)
        execute(path, quick=asked.quick)
        print(f"    took {time.monotonic() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
