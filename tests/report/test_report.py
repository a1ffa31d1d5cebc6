"""The report, in a real browser."""

import os
import re
import shutil
import subprocess

import pytest
from grids import deferral_case

import pypsa_nwa as nwa
from pypsa_nwa.report.figure_style import SKY, carrier_colours

HOSTILE = "</script><img src=x onerror=\"document.title='hacked'\"><b>B"


def test_figures_show_the_results_numbers(planned):
    figures = nwa.figures(planned)
    assert {"grid 1", "grid 2", "costs", "curtailment", "dispatch 1", "utilisation"} <= set(figures)
    assert sum(sum(bar.y) for bar in figures["costs"].data) == pytest.approx(planned.total_cost)
    assert ["new circuits" in [trace.name for trace in figures[f"grid {stage}"].data] for stage in (1, 2)] == [
        False,
        True,
    ]
    *bars, load = (trace for trace in figures["dispatch 1"].data if trace.yaxis != "y2")
    assert sum(bar.y for bar in bars) == pytest.approx(load.y)


@pytest.mark.slow
def test_the_report_draws_offline_and_names_stay_text(tmp_path):
    result = nwa.plan(*deferral_case(town=HOSTILE, name=HOSTILE))
    nwa.write_report(result, tmp_path / "report.html")
    assert "<img" not in result._repr_html_()
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("no Chromium or Chrome is on the PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1366,768 --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    head, body = shown.stdout.split("</head>\n<body>")
    body = re.sub(r' data-(figure|unformatted)="[^"]*"', "", body)
    assert "<title>deferral: coordinated plan</title>" in head
    assert "CONSOLE" not in shown.stderr
    assert body.count('class="plot-container') == len(nwa.figures(result))
    assert not re.search(r"<img|<link|<script src", body)
    assert re.search(r"<text[^>]*>&lt;/script&gt;&lt;img", body)
    assert body.index("What to build") < body.index("The grid</h2>") < body.index("Inputs and assumptions</h2>")


def test_carriers_of_one_kind_differ_in_colour():
    colours = carrier_colours(["Solar PV", "Solar RTPV", "Gas CT", "Gas CC", "thermal", "wind", "biomass"])
    assert (len(set(colours.values())), colours["wind"]) == (7, SKY)
