"""A user's receiver, and its estimators of the effective gain."""

from dsp_blocks._receiver.blind import PosteriorTables, blind_noise, fill_blind
from dsp_blocks._receiver.em import UNAIDED_PASSES, Belief, Fit, first_guess
from dsp_blocks._receiver.equaliser import derotate, equalise, equalise_noise, listen
from dsp_blocks._receiver.interpolation import PilotInterpolator, despread
from dsp_blocks._receiver.scores import (
    DROPPED_BITS,
    add_error_energies,
    compare_with_sent,
    count_errors,
    median_evm,
    own_gains,
    tally_blocks,
    tally_slot,
)
from dsp_blocks._receiver.tracking.acquisition import strongest_turn
from dsp_blocks._receiver.tracking.drift import DriftTracker
from dsp_blocks._receiver.tracking.fades.basis import Measurements
from dsp_blocks._receiver.tracking.fades.starts import piloted_fit
from dsp_blocks._receiver.tracking.fit import Follower, SlotFit, SlotForm, fit_slot, quarter_turns
from dsp_blocks._receiver.tracking.grid import track_phase
from dsp_blocks._receiver.tracking.second_try import SecondTry
