"""The two ends of the modem, driven frame by frame, with a precoder and a scorer that share no code with the link."""

import numpy as np

from dsp_blocks import Scenario
from hw._emulation.ether import Ether
from hw._modem.modem import BaseStationModem, UserModem
from hw._radio.interface import Radio

SMALL = dict(
    waveform="ofdm", antennas=5, users=2, subbands=13, coherence_symbols=90, downlink_symbols=50, channel="rayleigh",
    modulation="qpsk", snr_up=20, snr_down=25,
)  # fmt: skip
GOOD = 0.25  # an EVM at which QPSK hardly errs


class Own(Radio):
    """An emulated end with a clock of its own, and faults on demand."""

    def __init__(self, end, delay=0):
        super().__init__(end.shape, end.sample_rate)
        self.end, self.counters, self.origin, self.delay = end, end.counters, end.now(), delay
        self.lose = self.stall = self.garble = False
        self.read_until = self.sent_until = self.next = 0  # next: the frame that its modem is to receive

    def now(self):
        return self.end.now() - self.origin

    def transmit(self, samples, time):
        assert time >= self.sent_until
        self.sent_until = time + len(samples)
        self.end.transmit(samples, -1 if self.stall else time + self.origin + self.delay)

    def receive(self, out, time):
        assert time >= self.read_until
        self.read_until = time + len(out)
        whole = self.end.receive(out, time + self.origin) and not self.lose
        if self.lose:
            out[len(out) // 2 :] = 0
            self.counters.overflows += 1
        if self.garble:
            out[len(out) // 2] = np.nan
        return whole


class Rig:
    """The modems are told neither the emulator's seed nor its impairments."""

    def __init__(self, told=(), delay=0, **changes):
        self.ether = Ether(Scenario(**SMALL | {"impairments": "typical"} | changes))
        self.scenario = Scenario(**SMALL | {"seed": 999} | dict(told))
        self.random, self.users, self.delay = np.random.default_rng(1), {}, delay
        self.start_base_station()

    def start_base_station(self):
        self.array_radio = Own(self.ether.base_station, self.delay)
        self.array, self.frame = BaseStationModem(self.scenario, self.array_radio), 0
        self.array.open()

    def start_user(self, number, clock=0):
        """``clock`` is what the user's clock shows as it starts."""
        radio = Own(self.ether.users[number])
        radio.origin -= clock
        modem = UserModem(self.scenario, radio, number)
        modem.open()
        self.users[number] = modem, radio
        return modem

    def step(self):
        """One frame of the base station. Each user takes the frames that are over. Returns each one's EVM or None."""
        scenario, layout = self.scenario, self.array._layout
        period, users, subbands = scenario.coherence_symbols, scenario.users, scenario.subbands
        first = period - scenario.downlink_symbols
        pilots = np.exp(2j * np.pi * np.outer(range(users), range(users)) / users)
        end = self.array_radio.origin + self.array._end.start(self.frame + 1)

        for number, (modem, radio) in self.users.items():
            if modem.locked:
                own = modem._end.frame_at(end - radio.origin - layout.period // 4)
                sent = np.tile(pilots[:, None, number, None], (1, subbands, 1)) * scenario.uplink_power**0.5
                modem.transmit(sent, own * period)
        heard = np.empty((users, subbands, scenario.antennas), np.complex64)
        data = np.exp(0.5j * np.pi * (self.random.integers(4, size=(period - first, subbands, users)) + 0.5))
        if self.array.receive(heard, self.frame * period):
            estimate = np.einsum("tk,tsm->skm", pilots.conj(), heard)
            weights = np.linalg.pinv(estimate, 1e-4)
            weights *= (scenario.downlink_power / users) ** 0.5 / (
                np.linalg.norm(weights, axis=1, keepdims=True) + 1e-9
            )
            slopes = np.angle(np.einsum("skm,skm->k", estimate[:-1].conj(), estimate[1:]))
            weights *= np.exp(1j * np.outer(range(subbands), slopes))[:, None]
            self.array.transmit(np.einsum("smk,tsk->tsm", weights, data), self.frame * period + first)
        self.frame += 1

        errors = dict.fromkeys(self.users)
        for number, (modem, radio) in self.users.items():
            while modem._end.start(radio.next + 1) + radio.origin <= end + layout.symbol * modem.locked:
                out = np.empty((period - first, subbands, 1), np.complex64)
                if modem.receive(out, radio.next * period + first):
                    errors[number] = evm(out[..., 0], data[..., number])
                radio.next += 1
        return errors

    def run(self, frames):
        """Whether each user got each frame well, ``{user: [bool]}``."""
        steps = [self.step() for _ in range(frames)]
        return {user: [step[user] is not None and step[user] < GOOD for step in steps] for user in self.users}


def evm(received, sent):
    """With a positive gain for each subband, and the best single quarter-turn."""
    received = received / np.sqrt(np.mean(np.abs(received) ** 2, axis=0))
    return min(np.sqrt(np.mean(np.abs(received * 1j**turn - sent) ** 2)) for turn in range(4))
