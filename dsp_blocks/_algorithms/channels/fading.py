"""A model's channel at each symbol of each frame."""

import numpy as np

from dsp_blocks._algorithms.channels.grid import Grid
from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._channels import ageing_weights
from dsp_blocks._core import Array, InputError, aligned_zeros
from dsp_blocks._parameters import Parameters

_MOST_ENTRIES = 2**28
_MOST_CYCLES = 20


class Fading:
    """The channel of each frame, drawn once and kept while that frame may still be in flight.

    On bare symbols each subband is a coherence block of its own. On OFDM, and for a model that has a ``response``,
    there is a ``grid``: each symbol meets the channel at its own time and subcarrier.
    """

    def __init__(self, scenario: Parameters) -> None:
        self.model = model = channel_model(scenario)
        self.grid = Grid(model) if scenario.ofdm or model.has_response else None
        # Whether the channel changes from one symbol of a subband to the next.
        self.ages = not model.block_fading or bool(self.grid and model.longest_delay)
        turns = scenario.doppler or model.doppler_shift * model.frame_seconds / scenario.coherence_symbols
        if not self.grid and (cycles := turns * scenario.coherence_symbols) > _MOST_CYCLES:
            raise InputError(
                f"speed_kmh: that is {cycles:.0f} Doppler cycles in a frame, over the {_MOST_CYCLES} of bare symbols; "
                "lower it, raise subcarrier_spacing, or choose the waveform ofdm"
            )
        positions = np.arange(scenario.coherence_symbols if self.ages and not self.grid else 1)
        self._weights = ageing_weights(2 * np.pi * turns * positions)
        self._shape = self._weights.shape[1], scenario.subbands, scenario.users, scenario.total_antennas
        self._frames: dict[int, Array] = {}
        keyholes = 0 if model.keyhole_shares is None else len(model.keyhole_shares)
        depth = scenario.subband_width if self.grid else self._weights.shape[1]
        entries = depth * scenario.subbands * scenario.users * (scenario.total_antennas + keyholes)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"subbands: a frame's channel takes {entries / 2**27:.1f} GiB, over the limit of "
                f"{_MOST_ENTRIES / 2**27:g} GiB; lower subbands, antennas, users, keyholes or doppler"
            )

    def at(self, frame: int, position: int = 0) -> Array:
        """The channel at one symbol of a frame, ``(subbands, users, antennas)``."""
        if self.grid:
            return self.grid.onwards(frame, position if self.ages else 0)[0]
        terms = self._frames[frame] if frame in self._frames else self._draw(frame)
        if not self.ages:
            return terms[0]
        parts = self._weights[position] @ terms.reshape(len(terms), -1).view(np.float32)
        return parts.view(np.complex64).reshape(terms.shape[1:])

    def onwards(self, frame: int, position: int) -> Array:
        """``at`` for that symbol and as many after it as are at hand, ``(symbols, subbands, users, antennas)``."""
        return self.grid.onwards(frame, position) if self.grid else self.at(frame, position)[None]

    def _draw(self, frame: int) -> Array:
        terms = self._frames.pop(next(iter(self._frames))) if len(self._frames) > 3 else aligned_zeros(self._shape)
        if self.ages:
            self.model.fill_terms(terms, frame)
            terms *= np.sqrt(self.model.scenario.large_scale).astype(np.float32)[:, None]
        else:
            self.model.fill(terms[0], "channel", frame)
        self._frames[frame] = terms
        return terms
