"""The manual's examples run, its links lead somewhere, and it lists the whole public API."""

import json
import re
import shlex
from pathlib import Path
from types import ModuleType

import pytest

import fishbayes as fb

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run.*\n)?```(python|sh)\n((?:.*\n)*?)```", re.MULTILINE)


def examples(page):
    """Python blocks, and the ``fishbayes`` lines of shell blocks, in the page's order."""
    for skipped, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if skipped:
            continue
        if language == "python":
            yield code
        else:
            lines = code.replace("\\\n", " ").splitlines()
            commands = (
                shlex.split(line, comments=True) for line in lines if line.startswith("fishbayes ")
            )
            yield from (words[1:] for words in commands)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.stem)
def test_a_pages_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), names)
        else:
            done = cli(*example)
            assert done.status in (0, 3), (example, done.err)


def test_links_lead_to_files_and_the_readme_lists_every_page():
    linked = {}
    for page in PAGES:
        targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
        linked[page] = {(page.parent / target).resolve() for target in targets}
    assert [path for paths in linked.values() for path in paths if not path.exists()] == []
    assert set(PAGES[1:]) - linked[PAGES[0]] == set()


def test_the_api_page_lists_every_public_name():
    listed = set(
        re.findall(r"`(?:fb\.)?(\w+)", (ROOT / "docs/reference/api.md").read_text(encoding="utf-8"))
    )
    rooms = [getattr(fb, name) for name in fb.__all__ if isinstance(getattr(fb, name), ModuleType)]
    public = {name: getattr(room, name) for room in [fb, *rooms] for name in room.__all__}
    assert set(public) - listed == set()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_is_executed_small_and_clean(path):
    code = [c for c in json.loads(path.read_bytes())["cells"] if c["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in code)
    assert path.stat().st_size < 1_000_000
    for output in (output for cell in code for output in cell["outputs"]):
        assert output["output_type"] != "error" and output.get("name") != "stderr"
        text = output.get("text", output.get("data", {}).get("text/plain", ""))
        assert not re.search(r"(?<![\w.])/(home|root|tmp|Users|work)/|site-packages", "".join(text))
