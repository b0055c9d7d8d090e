"""The base station of ``benchmarks.stations`` with uplink data, on a larger array, and at ten times the antennas."""

from benchmarks.released import HERE
from benchmarks.stations import Recorded, in_turn, rate
from benchmarks.timing import show

TWO_CORES = {"placement": "threads", "base_station_workers": 2}


def main() -> None:
    for label, changes in (
        ("with uplink data", {"uplink": True}),
        ("100 antennas, 10 users", {"antennas": 100, "users": 10}),
    ):
        link = Recorded(HERE, **changes)
        one, two = in_turn((link, "array", {}), (link, "array", TWO_CORES), rounds=1)
        show(f"{label}: {rate(link, one)}; two cores over one", one / two)
    few, many = Recorded(HERE, antennas=24), Recorded(HERE, antennas=240)
    short, long = in_turn((few, "array", {}), (many, "array", {}), rounds=1)
    show(f"24 to 240 antennas ({rate(many, long)}): linear growth over ours", 10 * short / long, target=1)


if __name__ == "__main__":
    main()
