"""Keeping the pilots of users who are not there from the channel estimator."""

import dataclasses

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, aligned_zeros
from dsp_blocks._mimo.pilots import orthogonal_pilots
from dsp_blocks._scenario import Scenario


class PilotGate(Block):
    """Takes the pilots of ``absent`` users out of the uplink ``(subbands, antennas)``, and passes on the rest.

    What leaks into such a pilot resembles the other users' channels, and zero-forcing would null them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.antennas)
        self.absent = Input(scenario.users, dtype=np.uint8, per_frame=True)
        self.output = Output(scenario.subbands, scenario.antennas)
        self._pilots = orthogonal_pilots(scenario.pilot_symbols, scenario.users)
        self._heard = aligned_zeros((scenario.pilot_symbols, *self.input.shape))
        self._chunks = list(scenario.frame.chunks(Slot.UPLINK_PILOTS, scenario.chunk))

    def work(self, uplink: Chunk, absent: Chunk) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS or 1 not in absent.samples.tobytes():
            self.output.send(uplink.samples, uplink)
            return
        self._heard[uplink.offset : uplink.offset + uplink.count] = uplink.samples
        if uplink.offset + uplink.count == len(self._heard):
            out = self.without(absent.samples[0] == 1, self._heard, self.output.buffer(len(self._heard)))
            for offset, count in self._chunks:
                self.output.send(out[offset : offset + count], dataclasses.replace(uplink, offset=offset))

    def without(self, absent: Array, heard: Array, out: Array) -> Array:
        """Put into ``out`` a whole slot of pilots, less those of the users that are marked."""
        pilots, length = self._pilots[:, absent], len(heard)
        keep = np.eye(length, dtype=np.complex64) - pilots @ pilots.conj().T / length
        np.matmul(keep, heard.reshape(length, -1), out.reshape(length, -1))
        return out
