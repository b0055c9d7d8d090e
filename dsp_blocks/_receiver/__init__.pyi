from .estimator import Estimator as Estimator, Observation as Observation
from .receiver import Receiver as Receiver
from .registry import BUILT_IN as BUILT_IN
from .unaided import UnaidedEm as UnaidedEm, fit_constellation as fit_constellation
