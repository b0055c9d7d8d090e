"""The audio radio, through real PortAudio on JACK. PortAudio binds to one server for life, so each run is a process."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hw._adapters.audio.passband import Passband
from tests.adapters.rigs import HERE, jack_server, noise

SCRIPT = """
import json
import numpy as np
from hw import check_radio
from hw._adapters.spec import make_radio

def audio(options):
    return make_radio("audio:" + options, channels=3, sample_rate=16000, frequency=12000)

def error_of(action):
    try:
        action()
    except Exception as error:
        return f"{type(error).__name__}: {error}"

radio = audio("device=loopback,inputs=4+2+7,outputs=4+2+7,timeout=3")
results = {"faults": [fault for fault in check_radio(radio).values() if fault], "latency": radio.latency}
with audio("device=loopback,latency=1024") as loud:
    loud._card.play(np.ones((48000, 3), np.float32), loud._card.next_frame + 9600)
    loud.receive(np.empty((100, 3), np.complex64), loud.now() + 3500)
    results["overloaded"] = [float(loud._recent.max()), loud.counters.clipped]
results["absent"] = error_of(audio("device=no such card").open)
print(json.dumps(results), flush=True)
"""


@pytest.mark.slow
def test_conforms_on_jack_and_measures_its_latency():
    with jack_server() as (_, environment):
        run = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, cwd=HERE.parents[1], capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    results = json.loads(run.stdout)
    assert results["faults"] == []
    assert results["latency"] == 1024  # the loopback is one period late
    assert results["overloaded"] == [1, 0]  # a microphone at full scale is no clipped burst
    assert results["absent"].startswith("InputError") and "loopback (16 in, 16 out, 48000 Hz)" in results["absent"]


@given(ratio=st.integers(3, 13), count=st.integers(1, 300), time=st.integers(0, 10**9))
def test_up_then_down_returns_the_samples(ratio, count, time):
    passband, samples = Passband(ratio, 0.26), noise(count, 2)
    audio = passband.up(samples, time)
    assert len(audio) == passband.span(time, count)[1]
    np.testing.assert_allclose(passband.down(audio, time, count), samples, atol=3e-3)


def test_a_baseband_tone_sounds_at_the_carrier_plus_its_frequency():
    audio = Passband(6, 9000 / 48000).up(np.exp(2j * np.pi * 1000 / 8000 * np.arange(400))[:, None], 0)
    frames = np.arange(200, 2000)
    np.testing.assert_allclose(audio[frames + 72, 0], 0.5 * np.cos(2 * np.pi * 10000 / 48000 * frames), atol=2e-3)
