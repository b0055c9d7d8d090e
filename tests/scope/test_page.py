"""The page in real Chromium, which can reach nothing but loopback."""

import dataclasses

import numpy as np
import pytest

from dsp_blocks import Estimator
from flowgraphs._jobs.scored import ScoredLink
from flowgraphs._scope.scope import Scope
from tests.peers import require
from tests.scope.browser import CHROMIUM, DRIVER, open_browser, wait_for
from tests.scope.rig import SMALL, Page, watching

MARKUP = "<img src=x onerror=alert(1)>"
# For each constellation, the share of its glow that lies within a quarter of the spacing of a 16-QAM point, both ways.
NEAR_THE_POINTS = """[...document.querySelectorAll("figure canvas")].map((canvas) => {
    const size = canvas.width, { data } = canvas.getContext("2d").getImageData(0, 0, size, size);
    const near = (pixel) => Math.abs(Math.abs(Math.abs(((pixel + 0.5) / size - 0.5) * 3.2 * 10 ** 0.5) - 2) - 1) < 0.5;
    let all = 0, close = 0;
    for (let n = 0; n < size * size; n++) {
        const glow = data[4 * n + 3] > 120;
        all += glow, close += glow && near(n % size) && near(Math.floor(n / size));
    }
    return all && close / all;
})"""
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture(scope="module")
def chromium():
    require(CHROMIUM and DRIVER, "chromium with chromedriver")
    with open_browser() as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    chromium.resize(1200, 1100)
    yield chromium
    errors = chromium.errors()
    chromium.visit("about:blank")
    assert errors == []


def wait_until(browser, condition):
    wait_for(lambda: condition in browser.texts("#condition")[0])


@pytest.mark.slow
def test_mean_falls_apart_on_the_keyhole_channel_while_blind_holds(browser):
    scenario = SMALL.replace(antennas=100, subbands=32, channel="rayleigh", snr_down=20, snr_up=20, symbol_rate=2000)
    with watching(scenario) as page:
        browser.visit(page.address)
        wait_for(lambda: min(browser.value(NEAR_THE_POINTS), default=0) > 0.9)
        browser.click("button[value=keyhole]")
        wait_for(lambda: 0 < (shares := browser.value(NEAR_THE_POINTS))[0] < 0.6 and shares[1] > 0.8)
        assert browser.texts("figcaption b") == ["mean", "blind"]

        browser.type("#snr_down input[type=number]", "11.5")
        wait_for(lambda: [label for _, label in page.state()["marks"]] == ["keyhole", "11.5 dB down"])
        wait_for(lambda: all(text[0].isdigit() for text in browser.texts("#diagram g text:nth-of-type(4)")))
        assert {"Precoder", "Receiver ×2"} < set(browser.texts("#diagram .name"))

        browser.click("#hold")
        wait_until(browser, "Held")
        held, frame = browser.texts("figcaption"), page.live()["rows"][0]["panels"][0]["frame"]
        wait_for(lambda: page.state()["rows"][0]["panels"][0]["frame"] > frame + 10)
        assert browser.texts("figcaption") == held
    wait_until(browser, "has ended")


class Marked(Estimator):
    name = MARKUP

    def estimate(self, seen, gain):
        gain[:] = 0


@pytest.mark.slow
def test_128_gaussian_users_an_own_estimator_and_a_refusal_in_a_narrow_window(browser):
    scenario = SMALL.replace(antennas=8, users=128, precoder="mr", coherence_symbols=140, downlink_symbols=12)
    with watching(scenario.replace(subbands=2, modulation="gaussian", symbol_rate=700), [Marked]) as page:
        browser.resize(360, 2400)
        browser.visit(page.address)
        wait_until(browser, "Live")
        browser.click("button[value=zf]")
        wait_for(lambda: "zf needs fewer users (128) than antennas (8)" in browser.texts("#refusal")[0])
        assert browser.texts("#precoder [aria-pressed=true]") == ["mr"]

        browser.click("#map")
        user = int(browser.value("document.getElementById('user').value"))
        wait_for(lambda: browser.value("document.querySelector('figure canvas').ariaLabel") == f"mean, user {user}")
        assert 40 < user < 64
        assert browser.value("document.getElementById('evm-title').dataset.whose") == f"user {user}"
        browser.click("#rows option:last-child")
        wait_for(lambda: browser.texts("#constellations p") == [f"User {user + n}" for n in range(4)])
        assert browser.texts("figcaption b")[:3] == ["mean", "blind", MARKUP]
        assert browser.value("document.images.length") == 0 and browser.value(OVERFLOW) == 0


@pytest.mark.parametrize("receivers", [0, 1])
@pytest.mark.slow
def test_one_end_alone_shows_no_truth_and_takes_no_settings(browser, receivers):
    link = ScoredLink(SMALL.replace(frames=1, code_rate=0.5, user_workers="each"))
    receptions = [dataclasses.replace(link.receptions[-1], sent=None, true_gain=None)][:receivers]
    with Scope(0, announce=browser.visit) as scope:
        scope.attach(link.graph, receptions, MARKUP, lambda: {"late_bursts": np.int64(3), "radio": MARKUP})
        link.run()
        wait_for(lambda: browser.texts("#status span") == ["late bursts 3", f"radio {MARKUP}"])
        assert browser.texts("#title") == [MARKUP] and browser.texts("#controls *") == []
        assert len(browser.texts("figure")) == receivers
        if receivers:
            wait_for(lambda: "BLER" in browser.texts("figure")[0])
            assert "nearest point" in browser.texts("#evm-title")[0] and browser.texts("#user option") == ["2"]
        assert "only a loopback link" in Page(scope.address).change(snr_up=3)
