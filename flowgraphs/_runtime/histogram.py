"""Percentiles of delays in fixed memory."""

from typing import Any

import numpy as np

_DROPPED_BITS = 14  # of a float32, which leaves 512 bins to the octave
_FIRST_BIN = 127 << (23 - _DROPPED_BITS)  # that of 1 ns
_OCTAVES = 42  # more than an hour
_POINTS = {"p50": 500, "p99": 990, "p999": 999}  # in thousandths


class Histogram:
    """Counts delays in bins at most 0.2% wide. Append nanoseconds to ``fresh``, and ``fold`` them in now and then."""

    def __init__(self) -> None:
        self.fresh: list[int] = []
        self._counts = np.zeros(_OCTAVES << (23 - _DROPPED_BITS), np.int64)
        self._longest = 0

    def fold(self) -> None:
        if self.fresh:
            self._longest = max(self._longest, max(self.fresh))
            bins = (np.array(self.fresh, np.float32).view(np.int32) >> _DROPPED_BITS) - _FIRST_BIN
            np.add.at(self._counts, np.minimum(np.maximum(bins, 0), len(self._counts) - 1), 1)
            self.fresh.clear()

    def to_report(self) -> dict[str, Any]:
        self.fold()
        bins = np.flatnonzero(self._counts)
        return {"bins": bins, "counts": self._counts[bins], "longest": self._longest}

    def add_report(self, report: dict[str, Any]) -> None:
        self._counts[report["bins"]] += report["counts"]
        self._longest = max(self._longest, report["longest"])

    def distribution(self) -> tuple[Any, Any]:
        """The upper edge in µs of each bin in use, and its count."""
        report = self.to_report()
        edges = ((report["bins"] + _FIRST_BIN + 1) << _DROPPED_BITS).astype(np.int32).view(np.float32)
        return np.minimum(edges.astype(float), self._longest) / 1000, report["counts"]

    def percentiles_us(self) -> dict[str, float | None]:
        """``p50``, ``p99`` and ``p999``, each rounded up to its bin's edge, and the exact ``max``."""
        edges, counts = self.distribution()
        if not len(counts):
            return dict.fromkeys([*_POINTS, "max"])
        below = np.cumsum(counts)
        points = {name: edges[np.searchsorted(1000 * below, share * below[-1])] for name, share in _POINTS.items()}
        return {**{name: float(edge) for name, edge in points.items()}, "max": self._longest / 1000}
