"""The picture of a run: constellations by estimator, and running estimates converging on the true gain.

A network adds its map, and the distribution of its users' rates.
"""

from typing import TYPE_CHECKING

import numpy as np

from dsp_blocks._core import Output, Slot
from dsp_blocks._parameters import antennas_in_words, powers_in_words
from dsp_blocks._probes import Capture
from flowgraphs._jobs import ScoredLink
from flowgraphs._plots.network_plot import draw_map, draw_rates, network_map, user_rates
from flowgraphs._plots.style import colour
from flowgraphs._runtime import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_BLOCKS = 64  # coherence blocks in each constellation
_RANKS = {"weak": 0.1, "middling": 0.5, "strong": 0.9}  # of the blocks whose gains are drawn


class RunPlot:
    """Taps the first user of a link before it runs, and draws afterwards."""

    def __init__(self, scored: ScoredLink) -> None:
        self._graph, bank = scored.graph, scored.link.banks[0]
        self._symbols = {each.name: self._tap(each.equalised) for each in bank}
        self._truth = bank[0].true_gain and self._tap(bank[0].true_gain)
        told = [name for name, kind in scored.graph.scenario.algorithms.estimators.items() if kind.needs_truth]
        self._gains = {each.name: self._tap(each.gain) for each in bank if each.gain and each.name not in told}

    def _tap(self, port: Output) -> Capture:
        capture = Capture(port, frames=-(-_BLOCKS // self._graph.scenario.subbands), subbands=_BLOCKS)
        self._graph.connect(port, capture)
        return capture

    def draw(self, outcome: Outcome) -> "Figure":
        """The figure, from what the taps kept."""
        from matplotlib.figure import Figure

        scenario = self._graph.scenario
        figure = Figure(
            figsize=(max(9, 2.3 * len(self._symbols)), 10.5 if scenario.networked else 6), layout="constrained"
        )
        figure.suptitle(
            f"User 0 of {scenario.users}: {antennas_in_words(scenario.to_dict())}, "
            f"{scenario.precoder}, {scenario.modulation}, "
            f"{scenario.channel} channel, {powers_in_words(scenario.to_dict())}",
            parse_math=False,
        )
        heights = [3, 3, 4.5][: 2 + scenario.networked]
        top, bottom, *network = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat
        for panel in network:
            left, right = panel.subplots(1, 2, width_ratios=(1, 1.3))
            draw_map(left, network_map(scenario))
            draw_rates(right, user_rates(scenario), "Capacity bound of still users on bare symbols, bit/symbol")
        row = top.subplots(1, len(self._symbols), sharey=True, squeeze=False).flat
        for axes, (name, tap) in zip(row, self._symbols.items(), strict=True):
            points = outcome.report(tap)["samples"][..., 0].ravel()[:20_000]
            axes.scatter(points.real, points.imag, s=2, lw=0, alpha=0.5, color=colour(name), rasterized=True)
            axes.set(title=name, xlim=(-1.8, 1.8), ylim=(-1.8, 1.8), aspect="equal", xlabel="In phase")
        top.axes[0].set_ylabel("Quadrature")
        self._draw_gains(bottom, outcome)
        return figure

    def _draw_gains(self, panel: "SubFigure", outcome: Outcome) -> None:
        """Three coherence blocks: a weak one, a middling one and a strong one."""
        length = self._graph.scenario.frame.lengths[Slot.DOWNLINK_DATA]

        def by_block(tap: Capture) -> np.ndarray:
            """``(blocks, symbols)``, from the frames that arrived."""
            report = outcome.report(tap)
            frames = np.split(np.abs(report["samples"][..., 0]), np.cumsum(report["counts"])[:-1])
            whole = [frame for frame in frames if len(frame) == length or (tap is self._truth and len(frame))]
            blocks = [np.broadcast_to(frame, (length, frame.shape[1])).T for frame in whole]
            return np.concatenate([np.empty((0, length)), *blocks])

        gains = {name: by_block(tap) for name, tap in self._gains.items()}
        shown = by_block(self._truth or list(self._gains.values())[-1])
        if not len(shown):
            return
        order, symbols = np.argsort(shown[:, -1]), np.arange(1, length + 1)
        for axes, (title, rank) in zip(panel.subplots(1, 3), _RANKS.items(), strict=True):
            block = order[int(rank * len(order))]
            for name, gain in gains.items():
                axes.plot(symbols, gain[block], color=colour(name), label=name)
            if self._truth:
                axes.plot(symbols, shown[block], "k--", label="true gain")
            axes.set(title=f"A {title} coherence block", xlabel="Data symbols received")
        panel.axes[0].set_ylabel("Gain |α|")
        panel.legend(*panel.axes[0].get_legend_handles_labels(), loc="outside right center")
