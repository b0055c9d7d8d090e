"""A user's receiver, and its estimators of the effective gain."""

from dsp_blocks._receiver.estimator import Estimator, Observation, make_estimator
from dsp_blocks._receiver.phase_remover import PhaseRemover
from dsp_blocks._receiver.receiver import Receiver
from dsp_blocks._receiver.tracking.acquisition import strongest_turn
from dsp_blocks._receiver.tracking.second_try import SecondTry, TrackingDecoder
from dsp_blocks._receiver.tracking.track import Track, quarter_turns
from dsp_blocks._receiver.tracking.uplink import UplinkPhaseTracker
