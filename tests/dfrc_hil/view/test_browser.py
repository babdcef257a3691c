"""The page in Chromium. Each test is long, since a browser is slow to start."""

import logging
import re
import signal
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.view import chromium
from dfrc_hil.view import Page
from radios import spawned, strict_json

expect.set_options(timeout=60_000)
PLOTS = ("pattern", "map", "above", "time", "band", "constellations")
TIME_AXIS = "document.getElementById('time').layout.xaxis.range"
MARKUP = '<img src=x onerror="document.body.remove()"><a href="/x">a</a><b>&amp; %{x} $x^2$</b>'


@pytest.fixture
def tab():
    """Fails a test in which a script failed, or anything was asked of another server."""
    faults, asked = [], set()
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 1280, "height": 720})
        tab.set_default_timeout(60_000)
        tab.on("pageerror", lambda error: faults.append(error.stack))
        # The page keeps asking after its server has ended.
        tab.on("console", lambda line: "net::ERR" in line.text or faults.append(line.text))
        tab.on("request", lambda request: asked.add(urlsplit(request.url).netloc))
        yield tab
        assert faults == [] and asked - {""} == {urlsplit(tab.url).netloc}


def traces(tab, plot, **having):
    data = tab.evaluate("id => JSON.parse(JSON.stringify(document.getElementById(id).data))", plot)
    return [trace for trace in data if having.items() <= trace.items()]


def rows(tab, table):
    return [row.split("\t") for row in tab.locator(f"#{table} tr").all_inner_texts()[1:]]


def wait_for_round(tab, number):
    expect(tab.locator("#progress")).to_contain_text(f"Round {number} ")


def test_the_page_shows_each_figure_keeps_text_as_text_and_follows_the_next_run(tab, page, show):
    tab.goto(page.url)
    expect(tab.locator("#status")).to_have_text("Starting")
    show(page, 1)
    show(page, 2, status="infeasible", measured_sinr_db=None, predicted_sinr_db=None)
    wait_for_round(tab, 2)
    assert tab.get_attribute("#band", "data-empty") == "Nothing was sent in this round."

    logging.getLogger("dfrc_hil").warning("%s", MARKUP)
    show(page, 3, uri=MARKUP, status=MARKUP, warnings=["An ADC is clipping."])
    wait_for_round(tab, 3)
    assert tab.locator(".plot[data-empty]").count() == 0
    assert tab.text_content("#status") == "Live, 1 warning"
    assert traces(tab, "time", name="User 0")[0]["y"] == [12.1, None, 12.3]
    (band,) = traces(tab, "band", name="User 1")
    assert (band["x"], band["y"]) == ([-0.36, 0, 0.36], [8, None, 10])
    assert [(t["x"], t["y"]) for t in traces(tab, "constellations")] == [
        ([1, -1], [0.5, 0]),
        ([0, -0.75], [0.25, 0]),
    ]
    (heat,) = traces(tab, "map", type="heatmap")
    row, column = np.argwhere(np.array(heat["z"]) == 30)[0]
    assert (heat["y"][row], heat["x"][column]) == (3, 1)
    assert traces(tab, "above", mode="lines")[0]["theta"] == [11, 12, 13]
    assert traces(tab, "pattern", text=["U1"])[0]["x"] == [50]
    assert rows(tab, "targets") == [["T7", "13.0°", "3.00 m", "1.00 m/s"]]
    assert tab.locator("#users .bad").all_inner_texts() == ["9.0 dB", "lost"]
    # A positive angle is on the left in both pictures.
    for plot in ("pattern", "above"):
        label = tab.locator(f"#{plot} text", has_text="T7").bounding_box()
        ahead = tab.locator(f"#{plot}").get_by_text("0°", exact=True).bounding_box()
        assert label["x"] + label["width"] < ahead["x"] + ahead["width"] / 2

    box = tab.locator("#time").bounding_box()
    tab.mouse.move(box["x"] + 100, box["y"] + 50)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 200, box["y"] + 120, steps=3)
    tab.mouse.up()
    zoomed = tab.wait_for_function(f"() => {TIME_AXIS}[1] < 8 && {TIME_AXIS}").json_value()
    show(page, 20, uri=MARKUP, status=MARKUP)
    wait_for_round(tab, 20)
    assert tab.evaluate(TIME_AXIS) == zoomed
    tab.mouse.dblclick(box["x"] + 150, box["y"] + 80)
    tab.wait_for_function(f"() => {TIME_AXIS}[1] > 20")

    page.end(MARKUP)
    page.close()
    expect(tab.locator("#status")).to_have_text(f"Stopped: {MARKUP}")
    assert [row[0] for row in rows(tab, "warnings")] == ["An ADC is clipping.", MARKUP]
    assert MARKUP in tab.text_content("#radio") and MARKUP in tab.text_content("#progress")
    assert tab.locator("img, a, b, form, input, button").count() == 0
    assert not any("onerror" in tab.inner_html(f"#{plot}") for plot in PLOTS)

    with closing(Page(urlsplit(page.url).netloc)) as again:
        show(again, 1)
        wait_for_round(tab, 1)
        assert rows(tab, "warnings") == [["None"]]
        again._server.kill()
        expect(tab.locator("#status")).to_have_text("No connection")


@pytest.mark.parametrize("waveform", ["single-carrier", "ofdm"])
def test_the_demos_last_round_stays_after_ctrl_c(tab, workdir, waveform):
    words = "demo", "--waveform", waveform, "--rounds", 100_000, "--view", "127.0.0.1:0"
    with spawned(*words) as process:
        tab.goto(re.search(r"http://\S+", process.stderr.readline())[0])
        expect(tab.locator("#users tr").nth(2)).to_be_visible()
        if waveform == "ofdm":
            expect(tab.locator("#targets")).to_contain_text("T2")
        process.send_signal(signal.SIGINT)
        expect(tab.locator("#status")).to_have_text("Stopped: interrupted by SIGINT")
        assert process.wait(60) == 130
    rounds = strict_json(Path("out/demo.json").read_text())["rounds"]
    wait_for_round(tab, len(rounds))
    shown = traces(tab, "time", name="User 1")[0]["y"]
    np.testing.assert_allclose(shown, [r["measured_sinr_db"][1] for r in rounds], atol=0.0051)
    listed = rounds[-1]["tracks"] if waveform == "ofdm" else rounds[-1]["targets"]
    angles = [
        float(row[1].strip("°").replace("\N{MINUS SIGN}", "-")) for row in rows(tab, "targets")
    ]
    np.testing.assert_allclose(angles, [each["angle_deg"] for each in listed], atol=0.051)
    assert tab.locator(".plot[data-empty]").count() == (waveform != "ofdm")
    points = [
        complex(x, y)
        for t in traces(tab, "constellations")
        for x, y in zip(t["x"], t["y"], strict=True)
    ]
    # QPSK: the fourth power of every symbol is -1.
    assert np.mean(np.power(points, 4)) == pytest.approx(-1, abs=0.2)
