"""Sphinx's settings for `make docs`.

The site's source is the whole repository, so that a link that works in a clone works on the site.
The pages are plain Markdown; the navigation and the API reference are added to them here.
"""

import inspect
import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "docs"))

import public_names  # noqa: E402

project = html_title = "fishbayes"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb", "data/*/README.md"]
exclude_patterns = ["**/.ipynb_checkpoints"]

html_theme = "furo"
html_show_copyright = html_copy_source = False
html_additional_pages = {"index": "index.html"}
templates_path = ["site"]
html_static_path = ["site/static"]
html_css_files = ["tables.css"]

html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

# Each group's folder, and the pages that come first in it. The rest follow by name.
NAVIGATION = {
    "Tutorial": ("docs/tutorial", "your-own-stock choosing-a-method"),
    "Notebooks": ("notebooks", "catch_survey extending_a_model predictive_checks risk_tables"),
    "Methods": (
        "docs/methods",
        "catch-survey crab-and-shrimp size-structured age-structured surplus-production "
        "recruitment extending status projections update ensemble diagnostics sensitivity",
    ),
    "Reference": (
        "docs/reference",
        "glossary settings input size-input gmacs age-input biology outputs api",
    ),
    "Evidence": ("docs/evidence", "validation"),
}


def toctree(entries, *options):
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def navigation():
    groups = []
    for caption, (folder, first) in NAVIGATION.items():
        pages = [path for kind in ("md", "ipynb") for path in (ROOT / folder).glob(f"*.{kind}")]
        stems = sorted(page.stem for page in pages)
        names = dict.fromkeys([*(name for name in first.split() if name in stems), *stems])
        entries = [f"{folder}/{name}" for name in names]
        groups.append(toctree(entries, f":caption: {caption}", ":hidden:"))
    examples = toctree(["data/*/README"], ":caption: Example data", ":hidden:", ":glob:")
    return "".join([*groups, examples])


def api_entry(name, member):
    if not inspect.isclass(member):
        return f".. {'autofunction' if callable(member) else 'data'}:: {name}\n"
    methods = [f"   .. automethod:: {each}\n" for each in public_names.methods(member)]
    properties = [f"   .. autoproperty:: {each}\n" for each in public_names.properties(member)]
    return "\n".join([f".. autoclass:: {name}\n", *properties, *methods])


def write_api_pages(app):
    """A page for each package, in a folder that Git ignores."""
    folder = ROOT / "docs/reference/generated"
    folder.mkdir(exist_ok=True)
    for package in public_names.packages():
        name = package.__name__
        title = name.replace("fishbayes", "fb")
        entries = [api_entry(*export) for export in public_names.exports(package).items()]
        page = [f"{title}\n{'=' * len(title)}\n", f".. currentmodule:: {name}\n", *entries]
        (folder / f"{name}.rst").write_text("\n".join(page), encoding="utf-8")


def add_navigation(app, page, source):
    if page == root_doc:
        source[0] += navigation()
    elif page == "docs/reference/settings":
        source[0] += toctree(["settings/*"], ":glob:", ":hidden:")
    elif page == "docs/reference/api":
        source[0] += "\n## Every function and class\n"
        source[0] += toctree(["generated/*"], ":glob:", ":maxdepth: 1")


def keep_first_line_whole(app, kind, name, member, options, lines):
    """Napoleon would take the words before a property's first colon for its type."""
    if kind == "property" and lines:
        lines[0] = lines[0].replace(":", " –")


def write_mathml(translator, node):
    """Browsers set MathML themselves, so the site needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    # The converter knows ``aligned``, the form that GitHub takes, only by this name.
    latex = node.astext().replace("{aligned}", "{align*}")
    mathml = convert(latex, display="block" if is_block else "inline")
    # As a plain name, "log" would touch its argument.
    mathml = re.sub(r"<mi>(log|ln|exp)</mi>", r'<mo lspace="0.2em" rspace="0.2em">\1</mo>', mathml)
    if ">\\" in mathml:
        raise ValueError(f"An equation has a command that cannot be set: {latex}")
    translator.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-docstring", keep_first_line_whole, priority=0)
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", add_navigation)
