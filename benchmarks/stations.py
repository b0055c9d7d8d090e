"""The programs that drive radios, against the previous release: from a replay, with FFT and LDPC, to samples out.

Each tree records a link on its emulator, with users that decode. A timed base station must send those same samples.
"""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.released import HERE, Script, released_tree
from benchmarks.second_core import CONTROL, show_control
from benchmarks.timing import Trial, Turns, show
from dsp_blocks import Scenario, Slot
from dsp_blocks._parts import layout_of

LINK: dict[str, Any] = {
    "antennas": 32, "users": 4, "subbands": 150, "coherence_symbols": 112, "modulation": "16qam", "code_rate": 0.5,
    "channel": "rayleigh", "impairments": "typical",
}  # fmt: skip
LARGE = {"antennas": 100, "users": 10, "subbands": 300}
TWO_CORES = {"base_station_workers": 2}
ROUNDING = 1e-4  # of the samples sent, relative


class Recorded:
    """A link that one tree has recorded for itself, at both ends."""

    def __init__(self, tree: Path | None, frames: int = 32, **changes: Any) -> None:
        self._script, self._settings = Script(tree, "station_trial.py"), LINK | changes
        self._folder = tempfile.TemporaryDirectory()
        self._layout = layout_of(Scenario(**self._settings))
        self.decoded = self.trial("record")(frames)

    def trial(self, task: str, **changes: Any) -> Any:
        return partial(self._script, task, self._folder.name, self._settings | changes)

    def checked(self, **changes: Any) -> Trial:
        """The base station's frame time, once it is seen to send and to decode what it did live."""
        found = self.trial("check", **changes)()
        if not found["error"] < ROUNDING or found["uplink"] != self.decoded["uplink"]:
            raise SystemExit(f"the base station's replay with {changes} differs from its live run: {found}")
        return self.trial("array", **changes)

    def rate(self, seconds: float) -> str:
        return f"{self._layout.period / seconds / 1e6:.1f} Msample/s"

    def busy(self) -> str:
        """Ranging, pilots, data and the beacon, of the frame's OFDM symbols."""
        layout = self._layout
        idle = layout.rows[Slot.GUARD] + (0 if self._settings.get("uplink") else layout.rows[Slot.UPLINK_DATA])
        return f"{1 + sum(layout.rows) - idle + layout.beacon_rows} of {layout.period // layout.symbol} symbols busy"


def base_station(
    label: str, targets: tuple[float, float], rounds: int = 15, **changes: Any
) -> tuple[Recorded, Recorded]:
    old, new = Recorded(released_tree(), **changes), Recorded(HERE, **changes)
    print(f"{label}, {new.busy()}\n  packets decoded: {new.decoded}; by the release: {old.decoded}")
    if any(share is not None and share < 0.75 for share in new.decoded.values()):
        raise SystemExit("the link does not decode")
    turns = Turns({"release": old.trial("array"), 1: new.checked(), 2: new.checked(**TWO_CORES)} | CONTROL, rounds)
    show(f"one core: {new.rate(turns.seconds[1])}, over the release", turns.speed(1, "release"), target=targets[0])
    show(f"two cores: {new.rate(turns.seconds[2])}, over one", turns.speed(2, 1), target=targets[1])
    show_control(turns)
    return old, new


def user_and_turnaround(old: Recorded, new: Recorded) -> None:
    turns = Turns({"release": old.trial("user"), "now": new.trial("user")})
    show(f"user: {new.rate(turns.seconds['now'])}, over the release", turns.speed("now", "release"), target=1.5)
    small = {"chunk": 4}  # one OFDM symbol
    trials = {"release": old.trial("turnaround", **small), "now": new.trial("turnaround", **small)}
    turns = Turns(trials | {"small": new.checked(**small), "usual": new.trial("array")})
    label = f"turnaround with chunk 4: {1e6 * turns.seconds['now']:,.0f} µs; the release's over ours"
    show(label, turns.speed("now", "release"), target=1)
    show(f"  that chunk: {new.rate(turns.seconds['small'])}, of the usual one's speed", turns.speed("small", "usual"))


def main() -> None:
    if released_tree() is None:
        print("The previous release is not in this repository's history, so its ratios are not numbers.")
    base_station("32 × 4 with uplink data", (2.2, 1.5), uplink=True)
    user_and_turnaround(*base_station("32 × 4, downlink alone", (1.5, 1.25)))
    base_station("100 × 10 on 1,200 subcarriers, downlink alone", (1.2, 1.6), 7, **LARGE)


if __name__ == "__main__":
    main()
