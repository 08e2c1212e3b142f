"""Draw each model's graph, and a fit of its example, for the manual. It needs Graphviz's dot.

python docs/figures/draw.py [MODEL ...] [--fit FIT.nc]

A population model's example is the first of data/ whose spec names it. --fit spares refitting.
"""

import argparse
import io
import re
from pathlib import Path

import pandas as pd
from PIL import Image

import fishbayes as fb
from fishbayes.inference.registry import MODELS
from fishbayes.io import read_toml
from fishbayes.page.style import png
from fishbayes.recruitment.forecasting import forecast_tables
from fishbayes.recruitment.sections import plot_forecast

FOLDER = Path(__file__).resolve().parent
SPECS = sorted(FOLDER.parents[1].glob("data/*/assessment.toml"))
COLOURS = 96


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


def write_graph(model, path):
    """With names alone, broken into lines, so that it can be read at the width of a page."""
    diagram = fb.draw_graph(model)

    def relabelled(node):
        name = node[1].split("\n")[0].split("::")[-1]
        lines = re.findall(r".{1,12}(?:_|$)|[^_]+_?", name)
        return 'label="' + "\\n".join(lines) + '"'

    # Plates would spread the nodes far apart, and the equations give the dimensions.
    nodes = [line for line in diagram.body if "[label=" in line or "->" in line]
    diagram.body = [re.sub(r'label="([^"]*)"', relabelled, line) for line in nodes]
    diagram.graph_attr = {"rankdir": "LR", "ranksep": "0.3", "nodesep": "0.12", "size": "9,12"}
    diagram.node_attr = {
        "fontname": "Helvetica",
        "fontsize": "11",
        "margin": "0.03",
        "height": "0.3",
    }
    diagram.edge_attr = {"color": "#7B8794", "arrowsize": "0.6"}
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
