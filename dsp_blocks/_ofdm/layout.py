"""Where a frame's symbols lie in time and frequency."""

import math

from dsp_blocks._core import Frame, Slot, fft_size
from dsp_blocks._ofdm.grid import ResourceGrid

SYNC_SYMBOLS = 2
_CONTROL_SUBCARRIERS = 144  # at least, which codes the beacon's message at a rate under 1/7


class Layout(ResourceGrid):
    """A frame as OFDM symbols. Places are in samples from the frame's start, on the base station's clock:

        quiet | ranging | gap | pilots | uplink data | guard, gap | sync, sync, message | downlink | quiet

    That is a whole ``period``. Of a ``cycle`` of ``beacon_every`` frames, only the first has the beacon and is used for
    ranging, and only the last ends with the quiet symbol; the others are so much shorter.

    Symbol ``t`` of a slot lies on subcarrier ``t mod width`` of its subband, in the slot's OFDM symbol ``t // width``.
    A symbol of unit power lies ``backoff_db`` below a radio's full scale, and so do the array's ``antenna_power`` and
    a user's ``user_power``.
    """

    def __init__(
        self,
        subbands: int,
        width: int,
        prefix: int,
        frame: Frame,
        beacon_every: int,
        backoff_db: float,
        antenna_power: float,
        user_power: float,
    ) -> None:
        super().__init__(subbands * width, fft_size(subbands * width), prefix, width)
        self.lengths = [
            *frame.lengths[: Slot.DOWNLINK_PILOTS],
            0,
            sum(frame.lengths[Slot.DOWNLINK_PILOTS :]),
        ]  # by Slot
        self.rows = [math.ceil(length / self.width) for length in self.lengths]  # OFDM symbols
        self.beacon_rows = SYNC_SYMBOLS + math.ceil(_CONTROL_SUBCARRIERS / self.subcarriers)

        self.ranging = self.symbol
        self.pilots = 3 * self.symbol
        self.uplink_data = self.pilots + self.rows[Slot.UPLINK_PILOTS] * self.symbol
        self.turnaround = (self.rows[Slot.UPLINK_DATA] + self.rows[Slot.GUARD] + 1) * self.symbol
        self.beacon = self.uplink_data + self.turnaround
        self.period = self.beacon + (self.beacon_rows + self.rows[Slot.DOWNLINK_DATA] + 1) * self.symbol
        self.beacon_every, self._beacon_length = beacon_every, self.beacon_rows * self.symbol
        self._bare = self.period - self._beacon_length - self.symbol
        self.cycle = self.period + (self.beacon_every - 1) * self._bare
        self.mean_period = self.cycle / self.beacon_every

        # The amplitude on a radio's scale of a unit symbol. It is fixed, so that the effective gain is steady.
        self.unit = 10 ** (-backoff_db / 20) * math.sqrt(self.fft_size / self.subcarriers)
        self.array_unit = self.unit / math.sqrt(antenna_power)
        self.user_unit = self.unit / math.sqrt(user_power)

    def start(self, frame: int) -> int:
        """The sample at which a frame begins, if frame 0 begins at 0."""
        cycles, place = divmod(frame, self.beacon_every)
        return cycles * self.cycle + place * self._bare + (place > 0) * self._beacon_length

    def frame_at(self, time: int) -> int:
        """The frame that holds a sample."""
        cycles, within = divmod(time, self.cycle)
        place = min(max(within - self._beacon_length, 0) // self._bare, self.beacon_every - 1)
        return cycles * self.beacon_every + place

    def has_beacon(self, frame: int) -> bool:
        return frame % self.beacon_every == 0

    def downlink(self, frame: int) -> int:
        """The place in a frame of its first precoded sample."""
        return self.beacon + self.has_beacon(frame) * self._beacon_length

    def spent(self, slot: Slot) -> float:
        """Subcarriers times OFDM symbols that a data slot's direction takes: all of the frame but guard_symbols."""
        if slot == Slot.DOWNLINK_DATA:
            return (self.rows[slot] + (self.beacon_rows + 1) / self.beacon_every) * self.subcarriers
        return (self.beacon // self.symbol - self.rows[Slot.GUARD]) * self.subcarriers
