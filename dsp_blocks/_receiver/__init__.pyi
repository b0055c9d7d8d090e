from .estimator import Estimator as Estimator, Observation as Observation, make_estimator as make_estimator
from .phase_remover import PhaseRemover as PhaseRemover
from .receiver import Receiver as Receiver
from .tracking.acquisition import strongest_turn as strongest_turn
from .tracking.fit import SlotFit as SlotFit, SlotForm as SlotForm
from .tracking.second_try import SecondTry as SecondTry, TrackingDecoder as TrackingDecoder
from .tracking.track import Track as Track, quarter_turns as quarter_turns
from .tracking.uplink import UplinkPhaseTracker as UplinkPhaseTracker
from .unaided import UnaidedEm as UnaidedEm, fit_constellation as fit_constellation
