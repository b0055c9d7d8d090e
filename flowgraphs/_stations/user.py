"""A user, alone with its radio."""

from typing import Any

from dsp_blocks._core import InputError, Slot, Split
from dsp_blocks._scenario import Scenario
from flowgraphs._links import UserEdge, add_uplink, add_users
from flowgraphs._stations.station import CODING, RADIO, PathName, Station, station_scenario
from flowgraphs._stations.timekeeper import UserTimekeeper
from hw._modem import UserEnd
from hw._radio import Radio


class UserProgram(Station):
    """What ``pilotless user`` runs: number ``user``, on a ``radio`` given as a ``--radio`` text or as a sampled radio.

    It finds the base station, joins it, and decodes with each of the scenario's estimators. A file that the last of
    them receives appears as ``out/user-K/NAME``. With the scenario's ``uplink`` it sends random packets, or the file
    ``send``. ``record`` names a SigMF recording. The run ends after the scenario's ``frames`` if they are set, at
    ``stop``, after ``patience`` seconds on the air without a frame, or when the file has arrived, unless it is sending
    one or is told to ``stay``.
    """

    _end: UserEnd

    def __init__(
        self,
        scenario: Scenario,
        radio: str | Radio,
        user: int = 0,
        *,
        send: PathName | None = None,
        out: PathName | None = None,
        record: PathName | None = None,
        patience: float = 30.0,
        stay: bool = False,
    ) -> None:
        scenario = station_scenario(scenario)
        super().__init__(scenario, 1 if scenario.decide == "running" else scenario.coherence_symbols)
        scenario, graph = self.scenario, self.graph
        if not patience > 0:
            raise InputError(f"patience: {patience:g} s is no time to wait; give more than 0")
        if send is not None and not scenario.uplink:
            raise InputError("send: a user sends no data without the uplink; set uplink at both ends")
        self.name, self._patience, users = f"user {user}", patience, range(user, user + 1)
        self._stays = stay
        self._end = UserEnd(scenario, self._sampled_radio(radio, user, record), user)
        edge, begun = UserEdge(graph, [self._end], RADIO), self._add_timekeeper(UserTimekeeper)
        files = [] if send is None else [send]
        everyones = add_uplink(graph, self._add_payload(Slot.UPLINK_DATA, files) if scenario.uplink else None)
        graph.connect(everyones, own := Split(everyones, 1, [users]))
        graph.group(CODING, everyones.block, own)  # type: ignore[arg-type]
        # A downlink is too faint under −3 dB, if that is also 3 dB under what Shannon's formula asks for its rate.
        faintest = min(1, 2 ** (scenario.bits_per_symbol * scenario.code_rate) - 1) / 2
        heard = edge.downlink([begun, edge.send(own.outputs[0], begun, ahead=1)], faintest)
        self._count_frames([edge.synchroniser.state])
        (bank,) = add_users(graph, heard, None, users)
        for reception in bank:
            self._add_reception(reception, out if reception is bank[-1] else None)

    def status(self) -> dict[str, Any]:
        """The ``state`` of the link, and the counts of frames and of the radio's faults."""
        state = "searching" if not self._end.locked else "joined" if self._end.ranged else "locked"
        return {"state": state} | super().status()

    def _over(self) -> bool:
        return self._clock.unheard * self.frame_seconds >= self._patience or super()._over()

    def _failure(self) -> str:
        if self._clock.frames["heard"] or self._stopped:
            return super()._failure()
        if self._clock.frames["silent"]:
            return "the downlink does not rise above the noise; raise the gains, or lower code_rate"
        status = self._end.status()
        turn = self.scenario.users * self.scenario.beacon_every  # frames between two of this user's ranging symbols
        if status["locks"] and status["late"] > self._clock.unheard / (2 * turn):
            return "this user's bursts are late; lower sample_rate, or raise coherence_symbols"
        if status["locks"]:
            return (
                "the base station does not answer this user; raise the user's transmit gain or move it closer, "
                "and see that `pilotless check-radio` passes at both ends"
            )
        return (
            "no beacon was heard; start the base station on the same scenario, and check gains and frequency; "
            "if the radios share no clock, give their crystals' error as clock_ppm"
        )
