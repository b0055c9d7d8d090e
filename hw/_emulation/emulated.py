"""Both ends of the modem on the emulator, for a flowgraph that holds the whole link."""

from typing import Any

import numpy as np

from dsp_blocks._core import Array, RunError, Slot
from dsp_blocks._scenario import Scenario
from hw._emulation.ether import Ether
from hw._modem import JOINING_FRAMES, BaseStationModem, UserModem
from hw._radio import Radio


class EmulatedLink:
    """Symbol radios ``base_station`` and ``users``, like a ``Loopback``'s, with the modem and an ``Ether`` between.

    Opening either calibrates the array, and runs empty frames until the users have locked on and ranged. Frames must
    then come one at a time, uplink first. The emulated clock waits for them, so none is late.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, ether = scenario, Ether(scenario, fades=True)
        self._array = BaseStationModem(scenario, ether.base_station, ether.name)
        self._users = [UserModem(scenario, radio, user) for user, radio in enumerate(ether.users)]
        self.base_station: Radio = _End(self, [self._array])
        self.users: Radio = _End(self, self._users)
        self._next_frame = 0  # as the modems count
        self._latest: int | None = None  # as the flowgraph does

    def _acquire(self) -> None:
        if self._next_frame:
            return
        for modem in (self._array, *self._users):
            modem.open()
        while self._next_frame < 4 * len(self._users) + 20 and not all(user.ranged for user in self._users):
            self._run_empty_frame()
        for _ in range(JOINING_FRAMES - 1):
            self._run_empty_frame()
        if not any(user.ranged for user in self._users):
            cause = "snr_up, for no ranging symbol was heard" if any(user.locked for user in self._users) else ""
            raise RunError(f"no user locked on; raise {cause or 'snr_down, for the beacon has no array gain'}")

    def _run_empty_frame(self) -> None:
        frame, heard = self._scenario.frame, np.empty((1, *self._array.shape), np.complex64)
        for user in self._users:
            user.send_ranging(self._next_frame)
        self._array.receive(heard, self._next_frame * frame.symbols)
        self._array.send_beacon(self._next_frame)
        for user in self._users:
            user.receive(heard[..., :1], self._next_frame * frame.symbols + frame.start(Slot.DOWNLINK_DATA))
        self._next_frame += 1

    def _modem_time(self, time: int) -> int:
        frame, position = divmod(time, self._scenario.coherence_symbols)
        self._next_frame += frame != self._latest
        self._latest = frame
        return (self._next_frame - 1) * self._scenario.coherence_symbols + position


class _End(Radio):
    """Modems side by side. One that loses a frame gives zeros, and does not cost the others theirs."""

    def __init__(self, link: EmulatedLink, modems: list[BaseStationModem] | list[UserModem]) -> None:
        subbands, self._ports = modems[0].shape
        super().__init__((subbands, self._ports * len(modems)), modems[0].sample_rate)
        self._link, self._modems = link, modems

    def open(self) -> None:
        self._link._acquire()

    def now(self) -> int:
        return (self._link._latest or 0) * self._link._scenario.coherence_symbols

    def transmit(self, samples: Array, time: int) -> None:
        for modem, part in zip(self._modems, np.split(samples, len(self._modems), axis=2), strict=True):
            modem.transmit(part, self._link._modem_time(time))

    def receive(self, out: Array, time: int) -> bool:
        parts = zip(self._modems, np.split(out, len(self._modems), axis=2), strict=True)
        return sum(modem.receive(part, self._link._modem_time(time)) for modem, part in parts) > 0

    def status(self) -> dict[str, Any]:
        return {"modems": [modem.status() for modem in self._modems]}
