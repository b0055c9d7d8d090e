from .estimator import Estimator as Estimator, Observation as Observation, make_estimator as make_estimator
from .receiver import Receiver as Receiver
from .unaided import UnaidedEm as UnaidedEm, fit_constellation as fit_constellation
