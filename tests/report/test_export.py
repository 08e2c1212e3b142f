"""Figures and tables as files of their own, and figures that fail."""

import io
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.image import imread

from fishbayes.cli import main
from fishbayes.page.report import Cell, Report
from fishbayes.page.request import reporting
from fishbayes.page.style import panels, styled


@styled
def sound():
    figure, (axes,) = panels(1, height=1)
    axes.plot([1, 2])
    return figure


@styled
def fails_when_made():
    raise IndexError("no such panel")


@styled
def made_from_one_that_fails():
    fails_when_made()
    return sound()


def fails_when_drawn():
    figure = sound()
    figure.text(0, 0, r"$\unknown$", parse_math=True)
    return figure


def page(plot=sound):
    report = Report("Title", caveat="not converged")
    report.section("Status / trend")
    report.figure(plot(), "The first.")
    report.figure(sound(), "The second.")
    table = {"Fleet": ["=cmd()", "Île"], "Bias": [-0.12345, 1234.5], "Risk": [Cell("9%"), None]}
    report.table(pd.DataFrame(table), "Bias by fleet.")
    return report


def test_each_figure_and_table_is_exported_with_its_caption_and_caveat(tmp_path):
    with reporting(tmp_path / "parts"):
        page().write(tmp_path / "report.html")
    captions = pd.read_csv(tmp_path / "parts" / "captions.csv").set_index("file")
    assert captions["caption"].to_dict() == {
        "figure-01-status-trend.svg": "The first.",
        "figure-01-status-trend.png": "The first.",
        "figure-02-status-trend.svg": "The second.",
        "figure-02-status-trend.png": "The second.",
        "table-01-status-trend.csv": "Bias by fleet.",
    }
    assert set(captions["caveat"]) == {"not converged"}
    vector, raster, _, _, table = ((tmp_path / "parts" / n).read_bytes() for n in captions.index)
    assert ElementTree.fromstring(vector).tag.endswith("svg")
    assert imread(io.BytesIO(raster)).shape[1] == 9 * 250
    assert table.decode("utf-8-sig").splitlines() == [
        "Fleet,Bias,Risk,caveat",
        "'=cmd(),-0.123,9%,not converged",
        'Île,"1,234",–,not converged',
    ]


def test_a_command_exports_when_asked_and_leaves_nothing_stale(tmp_path):
    command = ["traffic-lights", "lobster", "--out", str(tmp_path)]
    assert main([*command, "--export"]) == 0
    listed = set(pd.read_csv(tmp_path / "export" / "captions.csv")["file"])
    assert listed and {path.name for path in tmp_path.glob("export/*")} == {*listed, "captions.csv"}
    assert main(command) == 0
    assert not list(tmp_path.glob("export/*"))


def test_nothing_is_exported_unasked(tmp_path):
    with reporting():
        page().write(tmp_path / "report.html")
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


@pytest.mark.parametrize("plot", [fails_when_made, fails_when_drawn, made_from_one_that_fails])
def test_a_figure_that_fails_leaves_a_notice_and_the_rest_of_the_page(plot, tmp_path):
    with reporting(tmp_path), pytest.warns(RuntimeWarning, match="could not be drawn"):
        html = page(plot).write(tmp_path / "report.html").read_text(encoding="utf-8")
    assert html.count("<img") == 1
    assert html.count("A figure could not be drawn") == 1
    assert "Its caption: The first." in html
    assert len(list(tmp_path.glob("figure-*"))) == 2


def test_a_plot_that_a_user_calls_raises_its_error():
    with pytest.raises(IndexError):
        fails_when_made()
