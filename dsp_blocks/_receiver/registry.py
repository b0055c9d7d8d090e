"""The users' estimators of their effective gain."""

from dsp_blocks._receiver.baselines import Genie, Mean, Pilot
from dsp_blocks._receiver.bayes import Bayes
from dsp_blocks._receiver.blind import Blind
from dsp_blocks._receiver.em import Em
from dsp_blocks._receiver.estimator import Estimator

BUILT_IN: dict[str, type[Estimator]] = {kind.name: kind for kind in (Mean, Pilot, Blind, Genie, Bayes, Em)}
