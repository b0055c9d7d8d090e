"""Both ends on the emulator, for a flowgraph that holds the whole link."""

import numpy as np

from dsp_blocks._core import Array, Output, RunError, Slot, Source, Span
from dsp_blocks._ofdm import JOINING_FRAMES
from dsp_blocks._scenario import Scenario
from hw._emulation.ether import Ether
from hw._modem import ArrayEnd, Beaconing, UserEnd
from hw._radio import MOST_LOOP_DELAY


class EmulatedLink(Source):
    """The ends ``array`` and ``users`` with an ``Ether`` between. Its ``output`` begins each frame at all of them.

    It starts by calibrating the array, and runs empty frames until the users have locked on and ranged. Frames that a
    recalibration takes are run in the same way. The emulated clock waits for the flowgraph, so nothing is late.
    """

    slots = (Slot.UPLINK_PILOTS,)
    most_frames_in_flight = 1  # an uplink follows from the downlink before it

    def __init__(self, scenario: Scenario) -> None:
        self.output = Output(1, dtype=np.int64, per_frame=True)
        self._ether = ether = Ether(scenario, fades=True)
        self.array = ArrayEnd(scenario, ether.base_station, ether.name)
        self.users = [UserEnd(scenario, radio, user) for user, radio in enumerate(ether.users)]
        self.beaconing = Beaconing(scenario, self.array)

    def start(self) -> None:
        array, users = self.array, self.users
        for end in (array, *users):
            end.open()
        turns = 4 + 2 * MOST_LOOP_DELAY // array.layout.symbol
        while array.frame < (turns * len(users) + 20) * array.layout.beacon_every and not all(u.ranged for u in users):
            self._begin()
            self._run_empty_frame()
        for _ in range(JOINING_FRAMES - 1):
            self._begin()
            self._run_empty_frame()
        if not any(user.ranged for user in users):
            cause = "snr_up, for no ranging symbol was heard" if any(user.locked for user in users) else ""
            raise RunError(f"no user locked on; raise {cause or 'snr_down, for the beacon has no array gain'}")

    def work(self, span: Span) -> None:
        if span.offset == 0:
            self._begin()
            while self.array.calibrating:
                self._run_empty_frame()
                self._begin()
            out = self.output.buffer(1)
            out[:] = self.array.frame
            self.output.send(out, span)

    @property
    def drop(self) -> int:
        """Which realisation of the channel the present frame meets."""
        return self._ether.propagation.stretch(self.array.start(self.array.frame) + self.array.layout.pilots).drop

    def downlink_channel(self, frame: int, row: int) -> Array:
        """What the array's samples meet in an OFDM symbol of a frame's downlink, ``(subcarriers, users, antennas)``."""
        layout = self.array.layout
        middle = layout.downlink(frame) + row * layout.symbol + layout.prefix + layout.fft_size / 2
        times = np.array([self.array.start(frame) + middle])
        return self._ether.downlink_response(times, layout.frequencies / layout.fft_size)[0]

    def _begin(self) -> None:
        frame = self.array.frame + 1
        for end in (*self.users, self.array):
            end.finish()
            end.begin(frame)
        # A real user hands its uplink over a frame ahead. Here it comes after the downlink, so the clock is put back.
        self._ether.time = min(self._ether.time, self.array.start(frame) - 2 * MOST_LOOP_DELAY)

    def _run_empty_frame(self) -> None:
        for user in self.users:
            user.plan(user.frame)
            user.end_burst()
        self.beaconing.listen()
        self.beaconing.send()
        self.array.finish()
        for user in self.users:
            user.listen()
            user.finish()
