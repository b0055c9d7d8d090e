"""A user's end of the OFDM modem, as a symbol radio."""

from dsp_blocks._core import Array, Slot
from dsp_blocks._ofdm import track_phase
from dsp_blocks._scenario import Scenario
from hw._modem.modem import Modem
from hw._modem.user_end import UserEnd
from hw._radio import Radio


class UserModem(Modem):
    """One ``user`` as a symbol radio ``(subbands, 1)`` with unit noise. It numbers its own frames, from ``open``.

    Until it is ``locked``, receiving a frame searches one frame's samples for the beacon. It then sends a ranging
    symbol on its turn, and once the beacon has answered with its timing advance it is ``ranged``; three frames on,
    it sends what it is given. Give it every frame's uplink, up to two frames ahead of the downlink. Only a frame in
    which it sent its pilots is received; its symbols come with the phase tracked, right but for one quarter-turn.
    """

    _end: UserEnd

    def __init__(self, scenario: Scenario, radio: Radio, user: int = 0) -> None:
        sends = (Slot.UPLINK_PILOTS, Slot.UPLINK_DATA)[: 1 + scenario.uplink]
        super().__init__(scenario, UserEnd(scenario, radio, user), sends, (Slot.DOWNLINK_DATA,))
        self.number = user
        self._planned: tuple[int, Array] | None = None

    @property
    def locked(self) -> bool:
        return self._end.locked

    @property
    def ranged(self) -> bool:
        return self._end.ranged

    def send_ranging(self, frame: int) -> None:
        """Send the ranging symbol and no pilots, if the frame is this user's turn."""
        self._end.plan(frame)
        self._end.end_burst()

    def _factors(self, frame: int) -> Array:
        if not self._planned or self._planned[0] != frame:
            self._planned = frame, self._end.plan(frame)
        return self._planned[1]

    def _hear(self, frame: int, slot: Slot) -> Array | None:
        end = self._end
        end.begin(frame)
        factors = end.hear_beacon()
        whole = factors is not None and end.hear(0, self._samples.reshape(-1, 1))
        end.finish()
        if factors is None or not whole:
            return None
        symbols = self._demodulated(slot, factors)[..., 0]
        return track_phase(symbols, self._scenario.modulation, self._layout.width, steep=True)[..., None]
