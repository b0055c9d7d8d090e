"""The flowgraph as boxes and arrows. Blocks that do the same step share a box, so any number of users fits."""

from collections import defaultdict
from typing import Any


class Diagram:
    """Folds ``Flowgraph.shape()``: a box holds the blocks of one kind at one ``column``, the step along the flow."""

    def __init__(self, shape: dict[str, Any]) -> None:
        blocks = shape["blocks"]
        order = {block["name"]: number for number, block in enumerate(blocks)}
        streams = [stream for stream in shape["streams"] if order[stream["from"]] < order[stream["to"]]]  # no feedback
        columns = _columns(list(order), streams)
        folded: dict[tuple[int, str], list[dict[str, Any]]] = defaultdict(list)
        for block in blocks:
            folded[columns[block["name"]], block["kind"]].append(block)
        self._members = [[block["name"] for block in members] for members in folded.values()]
        box_of = {name: box for box, names in enumerate(self._members) for name in names}
        self.layout = {
            "boxes": [
                {
                    "label": members[0]["name"] if len(members) == 1 else f"{kind} ×{len(members)}",
                    "column": column,
                    "group": _common([block["group"] for block in members]),
                }
                for (column, kind), members in folded.items()
            ],
            "arrows": sorted({(box_of[stream["from"]], box_of[stream["to"]]) for stream in streams}),
        }

    def figures(self, by_block: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
        """For each box, from ``Flowgraph.figures()``: its blocks' lowest rate, total load, and worst wait."""
        folds = {"symbols_per_second": min, "busy": sum, "queue": max, "latency_us": max}
        boxes = []
        for names in self._members:
            known = [by_block[name] for name in names if name in by_block]
            values = {key: [one[key] for one in known if one[key] is not None] for key in folds}
            boxes.append({key: fold(values[key]) if values[key] else None for key, fold in folds.items()})  # type: ignore[operator]
        return boxes


def _columns(names: list[str], streams: list[dict[str, str]]) -> dict[str, int]:
    """Each block comes just after its last feeder. A chain that nothing else feeds moves up to what it feeds."""
    feeders, readers = defaultdict(list), defaultdict(list)
    for stream in streams:
        feeders[stream["to"]].append(stream["from"])
        readers[stream["from"]].append(stream["to"])
    columns: dict[str, int] = {}
    chains: set[str] = set()
    for name in names:
        columns[name] = max((columns[feeder] + 1 for feeder in feeders[name]), default=0)
        if len(feeders[name]) <= 1 and chains.issuperset(feeders[name]):
            chains.add(name)
    for name in reversed(names):
        if name in chains and readers[name]:
            columns[name] = min(columns[reader] for reader in readers[name]) - 1
    return columns


def _common(groups: list[str]) -> str:
    """One name for workers such as ``user 0`` and ``user 1``."""
    if len(set(groups)) == 1:
        return groups[0]
    return " and ".join(dict.fromkeys(group.rstrip("0123456789 ") for group in groups)) + f" ×{len(set(groups))}"
