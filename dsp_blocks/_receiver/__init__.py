"""A user's receiver, and its estimators of the effective gain."""

from dsp_blocks._receiver.bayes import PosteriorTables
from dsp_blocks._receiver.blind import blind_noise, fill_blind
from dsp_blocks._receiver.em_kernels import Belief, Fit
from dsp_blocks._receiver.equaliser import derotate, equalise, equalise_noise, listen
from dsp_blocks._receiver.interpolation import PilotInterpolator
from dsp_blocks._receiver.scores import (
    DROPPED_BITS,
    add_error_energies,
    compare_with_sent,
    count_errors,
    median_evm,
    own_gains,
    sum_noise,
    tally_blocks,
)
from dsp_blocks._receiver.tracking.acquisition import strongest_turn
from dsp_blocks._receiver.tracking.fit import SlotFit, SlotForm
from dsp_blocks._receiver.tracking.running import Follower, fit_slot, quarter_turns
from dsp_blocks._receiver.tracking.second_try import SecondTry
from dsp_blocks._receiver.unaided import UNAIDED_PASSES, first_guess, track_phase
