"""Execute notebooks and save their outputs, or with --quick only check that they run.

    python notebooks/execute.py [--quick] [NAME ...]

A quick run adds the lines in the notebook's metadata, under ``fishbayes.quick``, to its cell
tagged ``parameters``.
"""

import argparse
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parent
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
CELL_SECONDS = 1800


def execute(path: Path, *, quick: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    if quick:
        for cell in notebook.cells:
            if "parameters" in cell.metadata.get("tags", []):
                cell.source += "\n" + notebook.metadata.get("fishbayes", {}).get("quick", "")
    notebook.metadata["kernelspec"] = KERNEL
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(notebook, timeout=CELL_SECONDS, record_timing=False)
        client.execute(cwd=scratch)
    if not quick:
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("names", nargs="*")
    asked = parser.parse_args()
    named = [FOLDER / f"{Path(name).stem}.ipynb" for name in asked.names]
    for path in named or sorted(FOLDER.glob("*.ipynb")):
        print(f"Running {path.name}", flush=True)
        execute(path, quick=asked.quick)


if __name__ == "__main__":
    main()
