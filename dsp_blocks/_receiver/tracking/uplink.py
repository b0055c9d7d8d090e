"""The phase of uplink data behind a radio."""

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, Output, Slot, aligned_zeros
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm
from dsp_blocks._receiver.tracking.track import quarter_turns
from dsp_blocks._scenario import Scenario


class UplinkPhaseTracker(Block):
    """Follows each user's phase in a ``Combiner``'s symbols as it drifts from the pilots'. It sends after the slot."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users)
        self.noise = Input(scenario.subbands, scenario.users, dtype=np.float32)
        self.output = Output(scenario.subbands, scenario.users)
        self._form = SlotForm(scenario.modulation, scenario.subband_width, any_phase=True)
        self._slot = aligned_zeros((scenario.frame.lengths[Slot.UPLINK_DATA], *self.input.shape))
        self._waiting: list[Chunk] = []

    def work(self, combined: Chunk, noise: Chunk) -> None:
        self._waiting.append(combined)
        self._slot[combined.offset : combined.offset + combined.count] = combined.samples
        if combined.offset + combined.count < len(self._slot):
            return
        out, width = self.output.buffer(len(self._slot)), self._form.width
        for user, scale in enumerate(noise.samples[0].T ** -0.5):
            gain = SlotFit(self._slot[..., user] * scale, self._form).result()[0]
            # Next to the pilots the phase is still theirs, so any quarter-turn there is the fit's.
            gain *= np.complex64(1j ** quarter_turns(gain[:width], np.abs(gain[:width]))) / (np.abs(gain) + 1e-30)
            np.multiply(self._slot[..., user], gain.conj(), out[..., user])
        for chunk in self._waiting:
            self.output.send(out[chunk.offset : chunk.offset + chunk.count], chunk)

    def end_frame(self, frame: int) -> None:
        self._waiting.clear()
