"""The built-in classes. Their names are also listed where the parameters are declared, for ``--help``."""

from typing import Any

from dsp_blocks._algorithms.channels.classic import Keyhole, Rayleigh, Rician
from dsp_blocks._algorithms.channels.three_gpp import CdlA, CdlB, CdlC, CdlD, CdlE, TdlA, TdlB, TdlC, TdlD, TdlE
from dsp_blocks._algorithms.estimation import CorrelatedLmmse, Lmmse, Ls
from dsp_blocks._algorithms.estimators.baselines import Genie, Mean, Pilot
from dsp_blocks._algorithms.estimators.blind import Bayes, Blind
from dsp_blocks._algorithms.estimators.em import Em
from dsp_blocks._algorithms.estimators.track import Track
from dsp_blocks._algorithms.precoders import LpMmse, Mmse, Mr, MrLongTerm, Rzf, Zf

BUILT_IN: dict[str, Any] = {
    kind.name: kind
    for kinds in (
        (Rayleigh, Keyhole, Rician, CdlA, CdlB, CdlC, CdlD, CdlE, TdlA, TdlB, TdlC, TdlD, TdlE),
        (Lmmse, CorrelatedLmmse, Ls),
        (Mr, Zf, MrLongTerm, Rzf, Mmse, LpMmse),
        (Mean, Pilot, Blind, Genie, Bayes, Em, Track),
    )
    for kind in kinds
}
