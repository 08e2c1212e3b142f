"""The manual's examples run, its links lead somewhere, and it lists the whole public API.

A comment above a code block names the file to ``save as``, or says that it is ``not run`` and what
it needs, or leaves it to ``make long``: ``long``, or to shorten a study, ``long, adding FLAGS``.
"""

import json
import re
import runpy
import shlex
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest
import typer

import fishbayes as fb
from fishbayes.cli import build_app

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
TUTORIAL = ROOT / "docs/tutorial/your-own-stock.md"
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n)?```(\w*)\n((?:.*\n)*?)```", re.MULTILINE)


def text_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".md":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fishbayes ")]


def examples(page, long=False):
    """Files to save, Python blocks, and the ``fishbayes`` lines of shell blocks, in order."""
    for comment, language, code in BLOCK.findall(text_of(page)):
        if comment.startswith("not run") or (comment.startswith("long") and not long):
            continue
        if comment.startswith("save as "):
            yield "file", (comment.removeprefix("save as "), code)
        elif language == "python":
            yield "python", code
        elif language == "sh":
            shorter = comment.partition(", adding ")[2].split()
            yield from (("command", command + shorter) for command in commands(code))


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Do what a page says, in an empty folder."""

    def run(page, statuses, long=False):
        monkeypatch.chdir(tmp_path)
        names = {"__name__": "example"}
        for kind, example in examples(page, long):
            if kind == "file":
                Path(example[0]).write_text(example[1], encoding="utf-8")
            elif kind == "python":
                exec(compile(example, page.name, "exec"), names)
            else:
                done = cli(*example)
                assert done.status in statuses, (example, done.err)

    return run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p != TUTORIAL and any(examples(p))], ids=lambda p: p.stem
)
def test_a_pages_examples_run(page, follow):
    follow(page, statuses=(0, 3))


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fishbayes.ConvergenceWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "<!-- long" in text_of(p)], ids=lambda p: p.stem
)
def test_a_pages_long_examples_run(page, follow):
    follow(page, statuses=(0, 3), long=True)


def test_a_block_is_left_out_only_for_what_the_reader_must_bring():
    comments = [(p.name, block[0]) for p in PAGES for block in BLOCK.findall(text_of(p))]
    excused = re.compile(r"not run: needs (your|outside data|a cluster)")
    assert [c for c in comments if c[1].startswith("not run") and not excused.match(c[1])] == []


def test_every_command_and_flag_in_the_manual_exists():
    app, unknown = typer.main.get_command(build_app()), []
    for page in PAGES:
        text = text_of(page)
        shown = [code for _, language, code in BLOCK.findall(text) if language == "sh"]
        for words in commands(
            "\n".join(shown + re.findall(r"`(fishbayes [a-z]{2}[^`\n]*)`", text))
        ):
            command = app
            while command is not None and words and hasattr(command, "commands"):
                command = command.commands.get(words.pop(0))
            options = getattr(command, "params", [])
            flags = {flag for each in options for flag in (*each.opts, *each.secondary_opts)}
            used = {word.partition("=")[0] for word in words if word.startswith("--")}
            if command is None or used - flags - {"--help"}:
                unknown.append(f"{page.name}: {' '.join(words)}")
    assert unknown == []


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.filterwarnings("error::fishbayes.ConvergenceWarning")
def test_the_tutorial_converges_and_gives_the_risks_that_it_prints(follow):
    follow(TUTORIAL, statuses=(0,))
    risk = pd.read_csv("options/risk.csv").set_index(["option", "year", "quantity"])["estimate"]
    printed = re.findall(r"^\| ([\d.]+) \|(.*%.*)", text_of(TUTORIAL), re.MULTILINE)
    assert len(printed) == 4
    for catch, cells in printed:
        columns = [(2005, "p_overfishing"), (2013, "p_overfishing"), (2013, "p_depleted")]
        found = [100 * risk[f"catch {catch}", *column] for column in columns]
        # Other library versions give other draws.
        assert found == pytest.approx([int(n) for n in re.findall(r"\d+", cells)], abs=5)


def test_links_lead_to_files_and_the_readme_lists_every_page():
    linked = {}
    for page in [*PAGES, *NOTEBOOKS, *ROOT.glob("data/*/README.md")]:
        targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text_of(page))
        linked[page] = {(page.parent / target).resolve() for target in targets}
    # The site cannot follow a link to a folder.
    assert [path for paths in linked.values() for path in paths if not path.is_file()] == []
    listed = linked[PAGES[0]] | linked[ROOT / "docs/reference/settings.md"]
    assert {*PAGES[1:], *NOTEBOOKS} - listed == set()


def test_the_reference_has_each_setting_and_prior_as_the_code_does():
    pages = runpy.run_path(ROOT / "docs/settings.py")["pages"]()
    stale = [
        path.name for path, page in pages.items() if not path.exists() or text_of(path) != page
    ]
    assert stale == [], "run python docs/settings.py"
    assert re.findall(r"^\| (`\S+`) .*\| \|$", "".join(pages.values()), re.MULTILINE) == []


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(?:fb\.)?(\w+)", text_of(ROOT / "docs/reference/api.md")))
    packages = [each for name in fb.__all__ if isinstance(each := getattr(fb, name), ModuleType)]
    assert {name for package in [fb, *packages] for name in package.__all__} - listed == set()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_a_notebook_is_executed_small_and_clean(path):
    notebook = json.loads(path.read_bytes())
    code = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert path.stat().st_size < 1_000_000
    for output in (output for cell in code for output in cell["outputs"]):
        assert output["output_type"] != "error" and output.get("name") != "stderr"
        text = output.get("text", output.get("data", {}).get("text/plain", ""))
        assert not re.search(r"(?<![\w.])/(home|root|tmp|Users|work)/|site-packages", "".join(text))
    source = "".join(line for cell in code for line in cell["source"])
    shortened = notebook["metadata"].get("fishbayes", {}).get("quick", {})
    assert [full for full in shortened if full not in source] == []
