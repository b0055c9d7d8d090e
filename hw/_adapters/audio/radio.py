"""An acoustic array on a sound card: channel k is loudspeaker ``outputs[k]`` and microphone ``inputs[k]`` beside it."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from dsp_blocks._ofdm import correlation_power
from hw._adapters.audio.passband import ROLL_OFF, Passband
from hw._radio import Radio, Timeline, check_shape, full_scale_copy

_LONGEST_LATENCY_SECONDS = 0.5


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


class AudioRadio(Radio):
    """Baseband at ``sample_rate`` on a carrier of ``frequency``, through a sound card that runs at ``audio_rate``.

    ``latency`` is the card's round trip in audio frames. Cards misreport it, so by default ``open`` plays a short hiss
    on the first loudspeaker and times its arrival.
    """

    deaf_together = 1

    def __init__(
        self,
        channels: int,
        sample_rate: float,
        frequency: float,
        device: str | None = None,
        audio_rate: int = 48_000,
        inputs: Sequence[int] = (),
        outputs: Sequence[int] = (),
        latency: int | None = None,
        timeout: float = 5.0,
    ) -> None:
        super().__init__((channels,), sample_rate)
        ratio = audio_rate / sample_rate
        if not 3 <= ratio <= 1000 or abs(ratio - round(ratio)) > 1e-9:
            raise InputError(
                f"sample_rate: audio needs {audio_rate} Hz divided by a whole number from 3 to 1000, "
                f"not {sample_rate:g}; try {audio_rate / 6:g}"
            )
        half_band = sample_rate * (1 + ROLL_OFF) / 2
        if not half_band <= frequency <= audio_rate / 2 - half_band:
            raise InputError(
                f"frequency: a carrier of {frequency:g} Hz puts the signal outside the audio band; "
                f"give {half_band:g} to {audio_rate / 2 - half_band:g}"
            )
        self._inputs, self._outputs = list(inputs or range(channels)), list(outputs or range(channels))
        for name, numbers in [("inputs", self._inputs), ("outputs", self._outputs)]:
            if len(numbers) != channels or len(set(numbers)) != channels:
                raise InputError(f"radio: {name} must list {channels} different card channels, as in {name}=0+1")
        self._passband = Passband(round(ratio), frequency / audio_rate)
        self._device, self._audio_rate, self._timeout = device, audio_rate, timeout
        self._given_latency = latency
        self._card: Card | None = None

    def open(self) -> None:
        self._card = card = Card(self._device, self._audio_rate, self._inputs, self._outputs, self._timeout)
        try:
            self.latency = self._measure_latency(card) if self._given_latency is None else self._given_latency
        except BaseException:
            self.close()
            raise
        self._origin = card.next_frame + self._passband.margin  # the output frame of time 0
        self._earlier_losses = card.timeline.losses
        self._recent = np.zeros((0, *self.shape), np.float32)  # neighbouring spans overlap
        self._recent_stop = 0

    def close(self) -> None:
        if self._card:
            self._card.close()
            self._card = None

    def now(self) -> int:
        return -((self._origin - self._open_card().next_frame - self._passband.margin) // self._passband.ratio)

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        card = self._open_card()
        burst = full_scale_copy(self, samples)
        if len(burst):
            first, _ = self._passband.span(time, len(burst))
            self.counters.late += not card.play(self._passband.up(burst, time), self._origin + first)

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        card = self._open_card()
        if not len(out):
            return True
        first, frames = self._passband.span(time, len(out))
        first += self._origin + self.latency
        audio = np.empty((frames, *self.shape), np.float32)
        kept = min(max(self._recent_stop - first, 0), len(self._recent))
        audio[:kept] = self._recent[len(self._recent) - kept :]
        whole = card.timeline.read(audio[kept:], first + kept)
        self._recent, self._recent_stop = audio[-2 * self._passband.margin :], first + frames
        out[...] = self._passband.down(audio, time, len(out))
        self.counters.overflows = card.timeline.losses - self._earlier_losses
        self.counters.underflows = card.underflows
        return whole

    def _open_card(self) -> Card:
        if self._card is None:
            raise RunError("radio: it is not open")
        return self._card

    def _measure_latency(self, card: Card) -> int:
        """The lag of the strongest echo. The hiss is random, so that another radio's is not taken for ours."""
        random = np.random.default_rng()
        for _ in range(4):
            probe = self._passband.up(0.5 * np.exp(2j * np.pi * random.random((512, 1))), 0)
            sound = np.pad(probe, [(0, 0), (0, self.shape[0] - 1)])
            while not card.play(sound, frame := card.next_frame + self._audio_rate // 20):
                pass
            heard = np.empty((len(sound) + round(_LONGEST_LATENCY_SECONDS * self._audio_rate), *self.shape), np.float32)
            card.timeline.read(heard, frame)
            match = correlation_power(heard, probe).max(axis=1)
            if match.max() > 64 * match.mean() > 0:
                return int(match.argmax())
        raise InputError(
            "radio: no microphone hears the first loudspeaker, so the card's latency is unknown; "
            "raise the volume, or give latency= in audio frames"
        )
