"""Draw each model's graph, and a fit of its example, for the manual. It needs Graphviz's dot.

python docs/figures/draw.py [MODEL ...] [--fit FIT.nc]

A population model's example is the first of data/ whose spec names it. --fit spares refitting.
"""

import argparse
import io
import re
from collections import Counter
from pathlib import Path

import graphviz
import pandas as pd
from PIL import Image
from pymc.model_graph import ModelGraph

import fishbayes as fb
from fishbayes.inference.registry import MODELS
from fishbayes.io import read_toml
from fishbayes.page.style import GREY, png
from fishbayes.recruitment.forecasting import forecast_tables
from fishbayes.recruitment.sections import plot_forecast

FOLDER = Path(__file__).resolve().parent
SPECS = sorted(FOLDER.parents[1].glob("data/*/assessment.toml"))
COLOURS = 96
TANGLED, LOOP = 6, "the dynamics"


def population(kind, saved):
    spec = next(path for path in SPECS if read_toml(path).get("model") == kind)
    assessment = fb.read_assessment(spec)
    model = assessment.model
    if len(model.submodels) > 1:
        model = model.select(next(iter(model.submodels.values())))
    return model, fb.report.plot_trends(fb.load_fit(saved) if saved else assessment.fit(seed=1))


def recruitment(kind, saved):
    published = pd.read_csv(fb.example_path("lobster") / "published_estimates.csv")
    rows = published.query("stock == 'GBK' and sex == 'female'")[["year", "recruits"]]
    model = fb.RecruitmentModel(rows.rename(columns={"recruits": "recruits (millions)"}))
    fit = fb.load_fit(saved) if saved else model.fit(seed=1)
    return model, plot_forecast(forecast_tables(fit, years=10, seed=1, interval=0.9))


def replacement_ratio(kind, saved):
    data = fb.indicators.read_catch_index(fb.example_path("lobster-index") / "index.csv")
    figure = fb.report.plot_six_panels(fb.indicators.replacement_ratios(data))
    return fb.indicators.ReplacementRatioModel(data), figure


def untangled(needs, random):
    """Many results of the same many parents come from one loop over the years. They are drawn
    through one box, and those that lead nowhere share another."""
    shared, count = Counter(each for each in needs.values() if each).most_common(1)[0]
    if min(len(shared), count) < TANGLED:
        return needs
    needs = {n: each - shared | {LOOP} if shared <= each else each for n, each in needs.items()}
    used = set(random).union(*needs.values())
    ends = sorted(name for name, each in needs.items() if each == {LOOP} and name not in used)
    kept = {name: each for name, each in needs.items() if name not in ends}
    return kept | {LOOP: shared} | ({", ".join(ends): {LOOP}} if ends else {})


def write_graph(model, path):
    """Names alone, with no data or plates, so that it can be read at the width of a page."""
    graph = model.graph
    diagram = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "ranksep": "0.25", "nodesep": "0.12"},
        node_attr={"fontname": "Helvetica", "fontsize": "12", "margin": "0.04", "height": "0.3"},
        edge_attr={"color": GREY, "arrowsize": "0.6"},
    )
    data = {variable.name for variable in graph.data_vars}
    styles = {variable.name: {} for variable in graph.free_RVs}
    styles |= {variable.name: {"style": "filled"} for variable in graph.observed_RVs}
    whole = ModelGraph(graph).make_compute_graph()
    needs = {name: frozenset(each - data) for name, each in whole.items() if name not in data}
    for name, parents in sorted(untangled(needs, styles).items()):
        lines = name.split(", ") if ", " in name else re.findall(r".{1,12}(?:_|$)|[^_]+_?", name)
        diagram.node(name, "\n".join(lines), **styles.get(name, {"shape": "box"}))
        diagram.edges((parent, name) for parent in sorted(parents))
    svg = diagram.pipe(format="svg", encoding="utf-8")
    svg = re.sub(r"<!--.*?-->\n|<title>.*?</title>\n| id=\S+ class=\"\w+\"", "", svg, flags=re.S)
    path.write_text(svg, encoding="utf-8")


def write_figure(figure, path):
    picture = Image.open(io.BytesIO(png(figure, dpi=110))).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--fit", type=Path, help="a saved fit of the one model named")
    asked = parser.parse_args()
    if asked.fit and len(asked.models) != 1:
        parser.error("--fit is for one model")
    for kind in asked.models or MODELS:
        example = {"recruitment": recruitment, "replacement-ratio": replacement_ratio}
        model, figure = example.get(kind, population)(kind, asked.fit)
        write_graph(model, FOLDER / f"{kind}-graph.svg")
        write_figure(figure, FOLDER / f"{kind}-fit.png")
