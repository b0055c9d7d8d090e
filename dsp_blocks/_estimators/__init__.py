"""The users' estimators of their effective gain."""

from dsp_blocks._estimators.base import Estimator
from dsp_blocks._estimators.baselines import Genie, Mean, Pilot
from dsp_blocks._estimators.bayes import Bayes
from dsp_blocks._estimators.blind import Blind
from dsp_blocks._estimators.em import Em

BUILT_IN: dict[str, type[Estimator]] = {kind.name: kind for kind in (Mean, Pilot, Blind, Genie, Bayes, Em)}
