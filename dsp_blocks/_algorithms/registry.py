"""The built-in classes. Their names are also listed where the parameters are declared, for ``--help``."""

from typing import Any

from dsp_blocks._algorithms.channels.statistical import Cdl, DirectTdl, Keyhole, Rayleigh, Rician, Tdl
from dsp_blocks._algorithms.estimation import CorrelatedLmmse, Lmmse, Ls
from dsp_blocks._algorithms.estimators.baselines import Genie, Mean, Pilot
from dsp_blocks._algorithms.estimators.blind import Bayes, Blind, Em, Track
from dsp_blocks._algorithms.estimators.pilot_track import PilotTrack
from dsp_blocks._algorithms.precoding import LpMmse, Mmse, Mr, MrLongTerm, Rzf, Zf
from dsp_blocks._algorithms.prediction import Predict

BUILT_IN: dict[str, Any] = {
    kind.name: kind
    for kinds in (
        (Rayleigh, Keyhole, Rician),
        (Lmmse, CorrelatedLmmse, Ls, Predict),
        (Mr, Zf, MrLongTerm, Rzf, Mmse, LpMmse),
        (Mean, Pilot, Blind, Genie, Bayes, Em, Track, PilotTrack),
    )
    for kind in kinds
}
BUILT_IN |= {f"cdl-{letter}": Cdl for letter in "abcde"}
BUILT_IN |= {"tdl-a": Tdl, "tdl-b": Tdl, "tdl-c": Tdl, "tdl-d": DirectTdl, "tdl-e": DirectTdl}
