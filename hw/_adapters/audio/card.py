"""A sound card as one duplex stream, on a clock that counts its frames."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError
from hw._radio import Timeline


class Card:
    """Plays sounds at given frames, and puts what it hears on ``timeline``. The callback only copies."""

    def __init__(
        self, device: str | None, rate: int, inputs: Sequence[int], outputs: Sequence[int], timeout: float
    ) -> None:
        try:
            import sounddevice
        except OSError:
            raise InputError("radio: the PortAudio library is missing; run `apt install libportaudio2`") from None
        self.next_frame = 0  # the first one that has not been handed to the card
        self.underflows = 0
        self.timeline = Timeline(timeout, f"radio: the sound card gave nothing for {timeout:g} s; see that it runs")
        self._inputs, self._outputs = list(inputs), list(outputs)
        self._sounds: list[tuple[int, NDArray[np.float32]]] = []
        self._lock = threading.Lock()
        try:
            self._stream = sounddevice.Stream(
                samplerate=rate,
                device=int(device) if device and device.isdecimal() else device,
                channels=(max(inputs) + 1, max(outputs) + 1),
                dtype="float32",
                callback=self._exchange,
            )
            self._stream.start()
        except (ValueError, sounddevice.PortAudioError) as error:
            present = "; ".join(
                f"{card['name']} ({card['max_input_channels']} in, {card['max_output_channels']} out, "
                f"{card['default_samplerate']:g} Hz)"
                for card in sounddevice.query_devices()
            )
            cause = " ".join(str(error).split())
            fix = f"set device= and audio_rate= from: {present}" if present else "connect a sound card"
            raise InputError(f"radio: cannot open the sound card ({cause}); {fix}") from None

    def play(self, sound: NDArray[np.float32], frame: int) -> bool:
        """Add ``sound`` to the output from ``frame`` on. False if that is too late."""
        with self._lock:
            if frame < self.next_frame:
                return False
            self._sounds.append((frame, sound))
            return True

    def close(self) -> None:
        closer = threading.Thread(target=self._stream.close, daemon=True)  # it never returns if a JACK server died
        closer.start()
        closer.join(2)

    def _exchange(self, heard: NDArray[Any], output: NDArray[Any], count: int, _times: Any, status: Any) -> None:
        with self._lock:
            first, stop = self.next_frame, self.next_frame + count
            self.next_frame = stop
            due = [(frame, sound) for frame, sound in self._sounds if frame < stop]
            self._sounds = [(frame, sound) for frame, sound in self._sounds if frame + len(sound) > stop]
        output.fill(0)
        for frame, sound in due:
            piece = sound[max(first - frame, 0) : stop - frame]
            offset = max(frame - first, 0)
            output[offset : offset + len(piece), self._outputs] += piece
        self.underflows += bool(due and status.output_underflow)
        # A card does not say how much it lost. One missing frame marks the seam, and spoils what spans it.
        seam = int(status.input_overflow or status.input_underflow)
        self.timeline.put(heard[seam:, self._inputs], first + seam)
