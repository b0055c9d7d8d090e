"""The receiver, against the paper's Algorithm 1 written out in NumPy."""

import numpy as np
import pytest

import dsp_blocks as dsp
from tests.core.jig import chunks, listen, normal

SCENARIO = dsp.Scenario(antennas=19, users=3, subbands=37, downlink_symbols=23, beta_db=(-6, 0, 3), snr_down=4)
RECEIVED = normal(0, 23, 37, 3) * np.abs(normal(1, 37, 3)) * 2


def algorithm_1(received):
    """The estimate after each symbol, and the amplitude that the equaliser divides by."""
    constants = dsp.slow_constants(SCENARIO)
    power = np.cumsum(np.abs(received.astype(complex)) ** 2, axis=0) / np.arange(1, 24)[:, None, None]
    excess = power - 1 - constants.interference
    assert 0.1 < np.mean(excess > 0) < 0.9  # both branches are taken
    amplitude = (10**0.4 / 3) ** 0.5
    return np.where(excess > 0, np.sqrt(np.abs(excess)) / amplitude, constants.mean_amplitude), amplitude


@pytest.mark.parametrize("size", [1, 7, 23])
@pytest.mark.parametrize("decide", ["running", "slot"])
def test_blind_is_algorithm_1_and_starts_afresh_each_frame(decide, size):
    receiver = dsp.Receiver(SCENARIO.replace(decide=decide), "blind")
    gains, symbols = listen(receiver.gain), listen(receiver.output)
    receiver.start()
    for frame, received in enumerate((3 * RECEIVED, RECEIVED)):
        for chunk in chunks(received, size, frame=frame):
            receiver.work(chunk)
        receiver.end_frame(frame)

    expected, amplitude = algorithm_1(RECEIVED)
    if decide == "slot":
        expected[:] = expected[-1]
    gain = np.concatenate(gains)[23:]
    np.testing.assert_allclose(gain**2, expected**2, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(np.concatenate(symbols)[23:] * amplitude * gain, RECEIVED, rtol=1e-5)


@pytest.mark.parametrize(("decide", "expected"), [("running", range(1, 24)), ("slot", [0] * 22 + [23])])
def test_a_running_decision_leaves_before_the_next_symbol_arrives(decide, expected):
    receiver = dsp.Receiver(SCENARIO.replace(decide=decide), "blind")
    symbols, counts = listen(receiver.output), []
    receiver.start()
    for chunk in chunks(RECEIVED, 1):
        receiver.work(chunk)
        counts.append(len(symbols))
    assert counts == list(expected)


@pytest.mark.parametrize("estimator", ["mean", "blind", "bayes", "em"])
def test_silence_gives_finite_output(estimator):
    receiver = dsp.Receiver(SCENARIO, estimator)
    outputs = [listen(port) for port in (receiver.output, receiver.gain, receiver.noise)]
    receiver.start()
    receiver.work(next(chunks(np.zeros_like(RECEIVED), 23)))
    assert np.shape(outputs) == (3, 1, *RECEIVED.shape) and np.isfinite(outputs).all()
