"""Users' names in figures."""

import warnings

import pandas as pd
import pytest
from matplotlib.mathtext import MathTextParser

import fishbayes as fb
from fishbayes.diagnostics.observations import TRACK_KEYS
from fishbayes.page import lettering
from fishbayes.page.report import Report
from fishbayes.page.style import panels, png, shared_legend, styled
from fishbayes.report.checks.fit_plots import track_panels

LONG = "Long " * 60 + "end"


@styled
def drawn(name):
    figure, axes = panels(4, columns=4)
    for panel in axes:
        panel.barh([name, "other"], [1, 2], label=name) if panel is axes[0] else panel.plot([1, 2])
        panel.set_title(f"{name}: abundance")
    shared_legend(figure)
    return figure


@pytest.mark.parametrize("name", [LONG, "x" * 200, "北海道 ズワイガニ", "\U000f0000"])
def test_any_name_is_drawn_without_warnings(name):
    with warnings.catch_warnings(action="error"):
        assert png(drawn(name)).startswith(b"\x89PNG")


def test_a_long_title_wraps_and_keeps_its_end():
    lines = drawn(LONG).axes[1].get_title("left").splitlines()
    assert len(lines) == 3 and max(map(len, lines)) <= 20
    assert lines[-1].endswith("end: abundance")


def test_a_letter_that_the_usual_font_lacks_is_set_in_another():
    # Script capital A is in the mathematical fonts that come with matplotlib.
    figure = drawn("\U0001d49c")
    assert len(figure.legends[0].get_texts()[0].get_fontfamily()) == 2
    assert lettering.undrawable(figure) == []


def test_a_caption_gives_the_text_that_no_font_can_draw():
    report = Report("Title")
    report.figure(drawn("Bank \U000f0000"), "Abundance.")
    assert "shown as boxes: Bank \U000f0000" in report.render()


def test_a_small_title_keeps_its_size_and_the_room_that_this_gives():
    figure, axes = styled(panels)(4, columns=4)
    title = styled(axes[0].set_title)("mean_fishing_mortality", fontsize=7.5)
    lettering.fit_lettering(figure)
    assert (title.get_text(), title.get_fontsize()) == ("mean_fishing_mortality", 7.5)


@pytest.mark.parametrize("surveys", [["survey"], ["longline", "survey"]])
def test_a_survey_with_the_default_name_is_titled_only_beside_another(surveys):
    table = pd.DataFrame(dict.fromkeys(TRACK_KEYS, "all") | {"survey": surveys, "year": 2000})
    figure, _ = styled(track_panels)(table)
    titles = [panel.get_title("left") for panel in figure.axes]
    assert titles == (surveys if len(surveys) > 1 else [""])


def test_no_name_is_read_as_mathematics_or_hidden(table, monkeypatch, tmp_path):
    name = r"_$\odd{ at $5^"

    def refuse(parser, text, *args, **kwargs):
        raise AssertionError(f"{text} was read as mathematics")

    monkeypatch.setattr(MathTextParser, "parse", refuse)
    rows = pd.concat(table.assign(stock=name, area=name + end, survey=name) for end in "ab")
    data = fb.read_catch_survey(rows, catch_units=name)
    model = fb.CatchSurveyModel(data, natural_mortality=0.15, q_ratio=0.5, bootstraps=20)
    fit = model.fit(method="least-squares", seed=1)
    figures = [
        fb.report.plot_status(fit),
        fb.report.plot_predictive(fit),
        fb.report.plot_comparison({name: fit, f"{name} again": fit}),
        fb.report.plot_projection(fb.project(fit, options=[{"catch": 1, "name": name}])),
    ]
    for figure in figures:
        # As a user saves it: outside the house style, and at a size that makes new ticks.
        figure.set_size_inches(12, 6)
        figure.savefig(tmp_path / "figure.png", dpi=20)
    assert name in [text.get_text().strip() for text in figures[2].legends[0].get_texts()]
