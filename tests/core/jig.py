"""Feeds a block by hand, with no runtime, and draws test data with NumPy's own generator."""

import numpy as np

from dsp_blocks import Chunk, Slot


def normal(seed, *shape):
    parts = np.random.default_rng(seed).standard_normal((*shape, 2)) / 2**0.5
    return (parts[..., 0] + 1j * parts[..., 1]).astype(np.complex64)


def listen(port):
    """A list that gets a copy of each chunk's samples."""
    heard = []
    port.listeners.append(lambda chunk: heard.append(chunk.samples.copy()))
    return heard


def chunks(samples, size, slot=Slot.DOWNLINK_DATA, frame=0):
    for offset in range(0, len(samples), size):
        part = samples[offset : offset + size]
        yield Chunk(frame, slot, offset, len(part), 0, part)
