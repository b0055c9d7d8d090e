"""The loopback emulator at symbol level: fading and noise between a base station and its users."""

from collections import deque
from collections.abc import Callable

from dsp_blocks._algorithms import Fading
from dsp_blocks._core import Array
from dsp_blocks._numerics import add_normal, random_key, to_antennas, to_users
from dsp_blocks._scenario import Scenario
from hw._radio import Radio


class Loopback:
    """Two symbol radios, ``base_station`` and ``users``, joined by the scenario's channel. Keep both in one group.

    Both directions see the same ``h[k, m]``, and every receiver adds noise of unit power. Time is
    ``frame · τc + position``. The directions are independent, so one may run frames ahead of the other.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.fading = Fading(scenario)
        uplink = _Path(scenario, self.fading, to_antennas, "uplink noise")
        downlink = _Path(scenario, self.fading, to_users, "downlink noise")
        self.base_station: Radio = _End(scenario, scenario.total_antennas, downlink, uplink)
        self.users: Radio = _End(scenario, scenario.users, uplink, downlink)


class _Path:
    """One direction: the bursts on the air, and how far the far end has listened."""

    def __init__(
        self, scenario: Scenario, fading: Fading, mix: Callable[[Array, Array, Array], None], noise: str
    ) -> None:
        self.bursts: deque[tuple[int, Array]] = deque()
        self.heard_until = 0
        self._fading, self._mix, self._noise = fading, mix, noise
        self._seed, self._period = scenario.seed, scenario.coherence_symbols

    def hear(self, out: Array, time: int) -> None:
        """Work through ``out`` in stretches, each within one frame, and within one burst or one silence."""
        bursts, done = self.bursts, 0
        while done < len(out):
            now = time + done
            while bursts and bursts[0][0] + len(bursts[0][1]) <= now:
                bursts.popleft()
            frame, position = divmod(now, self._period)
            count = min(len(out) - done, self._period - position)
            if bursts and bursts[0][0] <= now:
                start, samples = bursts[0]
                sent = samples[now - start : now - start + count]
                heard = self._carry(sent, frame, position, out[done:])
            else:
                heard = out[done : done + (min(count, bursts[0][0] - now) if bursts else count)]
                heard[:] = 0
            add_normal(heard, random_key(self._seed, self._noise, frame), position)
            done += len(heard)
        self.heard_until = time + len(out)

    def _carry(self, sent: Array, frame: int, position: int, out: Array) -> Array:
        """Pass the first symbols of ``sent``, or all, through the channel. Returns the part of ``out`` they fill."""
        if not self._fading.ages:
            self._mix(sent, self._fading.at(frame, position), heard := out[: len(sent)])
            return heard
        channels = self._fading.onwards(frame, position)[: len(sent)]
        sent, heard = sent[: len(channels)], out[: len(channels)]
        side_by_side = channels.reshape(-1, *channels.shape[2:])
        self._mix(sent.reshape(1, len(side_by_side), -1), side_by_side, heard.reshape(1, len(side_by_side), -1))
        return heard


class _End(Radio):
    def __init__(self, scenario: Scenario, ports: int, outgoing: _Path, incoming: _Path) -> None:
        super().__init__((scenario.subbands, ports), scenario.symbol_rate)
        self._outgoing, self._incoming = outgoing, incoming

    def now(self) -> int:
        return self._outgoing.heard_until

    def transmit(self, samples: Array, time: int) -> None:
        self._check(samples)
        if time < self._outgoing.heard_until:
            self.counters.late += 1
        else:
            self._outgoing.bursts.append((time, samples))

    def receive(self, out: Array, time: int) -> bool:
        self._check(out)
        self._incoming.hear(out, time)
        return True

    def _check(self, samples: Array) -> None:
        if samples.shape[1:] != self.shape or samples.dtype.char != "F" or not samples.flags.c_contiguous:
            raise ValueError(
                f"this radio takes contiguous complex64 (count, *{self.shape}), not {samples.dtype} {samples.shape}"
            )
