"""Where pilots win, whether a better search could mend ``track``'s slips: ``python -m benchmarks.search_limits``.

A search can only find what the data favour. So each slot in which every blind fit has slipped is fitted again, from
the true gain. If that fit slips too, or is the less likely, the data are misleading under the model.
"""

import numpy as np

from benchmarks.pilots import LINKS, Link, scenario_of
from benchmarks.slips import has_slipped
from dsp_blocks import Capture
from dsp_blocks._parts import slot_form
from dsp_blocks._receiver.tracking.fades.linear_fit import LinearFit
from dsp_blocks._receiver.tracking.fades.starts import blind_fits
from flowgraphs._studies.slot_scores import ScoredStream

SLOTS, SHARE = 40, 0.1  # a slot has slipped if that share of its gain's energy has
MODULATIONS = "16qam", "64qam", "64qam", "16qam", "16qam", "qpsk", "qpsk"  # of the table's last rows


def counts(link: Link, modulation: str) -> tuple[int, int]:
    """The slots that slip, and those of them that a search could mend."""
    scenario, frames = scenario_of(link, "genie").replace(modulation=modulation), SLOTS // link.users
    stream = ScoredStream(scenario, None, range(frames))
    captures = []
    for port in (stream.reception.equalised, stream.reception.gain, stream.reception.noise):
        assert port
        captures.append(Capture(port, frames))
        stream.graph.connect(port, captures[-1])
    outcome, form, slipped, mendable = stream.graph.run(), slot_form(scenario), 0, 0
    slots = (np.moveaxis(outcome.report(each)["samples"], 2, 0).reshape(SLOTS, -1, link.subbands) for each in captures)
    for equalised, gain, noise in zip(*map(np.ascontiguousarray, slots), strict=True):
        gain = gain * np.float32(scenario.downlink_power / link.users) ** 0.5
        fits = blind_fits(equalised * gain, form)
        if all(has_slipped(fit.result()[0], gain, SHARE) for fit in fits):
            told = LinearFit(equalised * gain, form, gain, noise * np.abs(gain) ** 2).resume().refine()
            slipped += 1
            holds = not has_slipped(told.result()[0], gain, SHARE)
            mendable += holds and told.likelihood > max(fit.likelihood for fit in fits)
    return slipped, mendable


if __name__ == "__main__":
    rows = [link for link in LINKS if link.table == "small" and link.channel_estimator == "lmmse"]
    for link, modulation in zip(rows[-len(MODULATIONS) :], MODULATIONS, strict=True):
        print(*link[1:6], modulation, "slipped and mendable:", *counts(link, modulation))
