"""What the base station's program and a user's have in common."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Sequence
from typing import Any

from dsp_blocks._blocks import PacketSource
from dsp_blocks._core import InputError, Output, RunError, Slot, leaving_result
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._parts import layout_of
from dsp_blocks._probes import LinkMeter
from dsp_blocks._scenario import Scenario, on_radios, with_defaults
from dsp_blocks._transfer import FileReceiver, FileSender
from flowgraphs._links import Reception, add_decoder, add_source, feed
from flowgraphs._runtime import Flowgraph, check_memory, one_blas_thread
from flowgraphs._stations.timekeeper import FrameCount, Timekeeper
from hw._adapters.sigmf.recorder import Recorder
from hw._adapters.spec import make_radio
from hw._modem import End
from hw._radio import Radio

PathName = str | os.PathLike[str]
ENDLESS = int(PARAMETERS["frames"].high)
RADIO, CODING, DECODING = "radio", "coding", "decoding"


def station_scenario(scenario: Scenario) -> Scenario:
    """The scenario as either end runs it: OFDM at the radio's pace, by default with ``em`` and without end."""
    scenario = with_defaults(scenario, waveform="ofdm", estimator="em", frames=ENDLESS)
    if not scenario.ofdm:
        raise InputError("waveform: bare symbols cannot pass through a radio; choose ofdm, or leave it out")
    return on_radios(scenario).replace(symbol_rate=0)


def in_ofdm_symbols(scenario: Scenario, symbols: int) -> int:
    """The chunk that holds so many symbols of a subband, and splits no OFDM symbol."""
    return min(symbols + -symbols % scenario.subband_width, 2**31)


class Station:
    """One end of the link. ``graph`` is its flowgraph, to which more blocks may be connected before ``run``.

    Its groups are ``radio``, which does nothing else, ``coding``, ``decoding``, and those of the link's own end.
    ``notes`` gathers what its user should be told, before and during the run.
    """

    name: str
    _end: End
    _clock: Timekeeper

    def __init__(self, scenario: Scenario, rows: int) -> None:
        """Of a ``station_scenario``. By default a chunk has so many OFDM symbols, and all runs on one thread."""
        self._usual_chunk = in_ofdm_symbols(scenario, min(rows * scenario.subband_width, scenario.coherence_symbols))
        asked = with_defaults(scenario, chunk=self._usual_chunk, placement="inline")
        self.scenario = scenario = asked.replace(chunk=in_ofdm_symbols(asked, asked.chunk))
        check_memory(scenario)
        self.graph = Flowgraph(scenario.replace(frames=ENDLESS), frames_in_flight=2)
        self.frame_seconds = layout_of(scenario).mean_period / scenario.sample_rate
        self.receptions: list[Reception] = []
        self._meters: dict[str, LinkMeter] = {}
        self._inbox: FileReceiver | None = None
        self._stays = self._stopped = False
        self._notes: list[str] = []
        if asked.chunk != scenario.chunk:
            self._notes.append(f"chunk is {scenario.chunk}, not {asked.chunk}: a radio takes whole OFDM symbols")

    @property
    def notes(self) -> list[str]:
        return self._notes

    def run(self, progress: Callable[[int], object] | None = None) -> dict[str, Any]:
        """Open the radio, stream until the end, and return the ``result``. ``progress`` is called after each frame.

        ``RunError`` and ``KeyboardInterrupt`` leave with the ``result`` so far. Meanwhile BLAS keeps to one thread.
        """
        self._end.open()
        with contextlib.closing(self._end), leaving_result(self.result), one_blas_thread():
            self.graph.run(progress)
            self._finish()
            if failure := self._failure():
                raise RunError(failure)
            return self.result()

    def stop(self) -> None:
        """End the run after the frame under way. Any thread may call this."""
        self._stopped = True

    def status(self) -> dict[str, Any]:
        """The counts of frames and of the radio's faults, side by side."""
        return self._clock.frames | dataclasses.asdict(self._end.radio.counters)

    def result(self) -> dict[str, Any]:
        """The report so far, as ``--json`` prints it."""
        counters = {name: int(count) for name, count in dataclasses.asdict(self._end.radio.counters).items()}
        return {
            "version": 1,
            "end": self.name,
            "scenario": self.scenario.to_dict(),
            "frame_seconds": self.frame_seconds,
            "frames": dict(self._clock.frames),
            "radio": counters,
            "modem": {name: value for name, value in self._learned().items() if name not in counters},
            "receivers": {name: meter.report()["users"] for name, meter in self._meters.items()},
            "files": self._inbox.report()["users"] if self._inbox else [],
        }

    def _finish(self) -> None:
        """What is left to do on the open radio after the last frame."""

    def _learned(self) -> dict[str, Any]:
        return self._end.status()

    def _over(self) -> bool:
        frames = self._clock.frames
        served = frames["heard"] + frames["lost"] >= self.scenario.frames
        delivered = self._inbox is not None and self._inbox.done and not self._stays
        return self._stopped or self._end.exhausted or served or delivered

    def _failure(self) -> str:
        files = self._inbox.report()["users"] if self._inbox else []
        return "; ".join(f"no file for user {file['user']}: {file['error']}" for file in files if file["error"])

    def _sampled_radio(self, radio: str | Radio, user: int | None, record: PathName | None) -> Radio:
        scenario = self.scenario
        channels = scenario.antennas if user is None else 1
        if isinstance(radio, str):
            radio = make_radio(
                radio, channels=channels, sample_rate=scenario.sample_rate, frequency=scenario.frequency, user=user
            )
        return radio if record is None else Recorder(radio, os.fspath(record), scenario.frequency)

    def _add_timekeeper(self, kind: type[Timekeeper]) -> Output:
        self._clock = self.graph.add(kind(self._end, self._over), RADIO, "Timekeeper")
        self.graph.keep(RADIO)
        return self._clock.output

    def _count_frames(self, last: Sequence[Output]) -> None:
        feed(self.graph, self.graph.add(FrameCount(self._clock, last), RADIO), after=last)

    def _add_payload(self, slot: Slot, files: Sequence[PathName]) -> Output:
        """Random packets, or files round and round: nothing comes back to say what arrived."""
        self._stays |= bool(files)
        source = FileSender(self.scenario, files, slot, rounds=ENDLESS) if files else PacketSource(self.scenario, slot)
        symbols = add_source(self.graph, source)
        self.graph.group(CODING, source)
        return symbols

    def _add_reception(self, reception: Reception, out: PathName | None) -> None:
        graph, slot, users, name = self.graph, reception.slot, reception.users, reception.name
        if out is None:
            decoder = add_decoder(graph, reception)
        elif os.fspath(out):
            self._inbox = FileReceiver(self.scenario, out, slot, users)
            decoder = add_decoder(graph, reception, self._inbox)
        else:
            raise InputError("out: the name is empty; name a folder")
        meter = self._meters[name] = graph.add(LinkMeter(self.scenario, slot, users), name=f"LinkMeter {name}")
        feed(graph, meter, input=reception.equalised, noise=reception.noise)
        feed(graph, meter, packets=decoder.output, valid=decoder.valid, turns=decoder.turns)
        graph.group(DECODING, decoder, meter)
        graph.keep(DECODING)
        self.receptions.append(reception)
