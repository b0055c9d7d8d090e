"""How far an estimate is from a gain that moves."""

from typing import Any

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Slot
from dsp_blocks._scenario import Scenario


class TrackingErrorProbe(Block):
    """Scores the ``gain`` of every data symbol against its ``true_gain``. The report has ``sums`` of ``|α̂ − α|²`` and
    of ``|α|²``, ``(frames, 2, users)``.

    With ``derotated``, the estimate is of samples that lost the phase of ``removed_phase``. With ``quarter_turns``,
    each slot's estimate is given its best one, which a decoder would find.
    """

    def __init__(self, scenario: Scenario, derotated: bool, quarter_turns: bool) -> None:
        shape = (scenario.subbands, scenario.users)
        self.gain = Input(*shape)
        self.true_gain = Input(*shape, per_frame=True)
        if derotated:
            self.removed_phase = Input(*shape)
        self._turns = 1j ** np.arange(4 if quarter_turns else 1)[:, None]
        self._slot = np.zeros((scenario.frame.lengths[Slot.DOWNLINK_DATA], *shape), complex)
        self._sums: list[Array] = []

    def work(self, gain: Chunk, true_gain: Chunk, removed_phase: Chunk | None = None) -> None:
        end = gain.offset + gain.count
        self._slot[gain.offset : end] = gain.samples * (np.sign(removed_phase.samples) if removed_phase else 1)
        if end == len(self._slot):
            truth = np.broadcast_to(true_gain.samples, self._slot.shape)
            turn = self._turns[(self._turns * (self._slot * truth.conj()).sum(axis=(0, 1))).real.argmax(axis=0), 0]
            self._sums.append(np.square(np.abs([turn * self._slot - truth, truth])).sum(axis=(1, 2)))

    def report(self) -> dict[str, Any]:
        return {"sums": np.array(self._sums)}
