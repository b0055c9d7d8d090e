"""What a channel predictor is, and the built-in one."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.estimation import CorrelatedLmmse, Lmmse
from dsp_blocks._core import Array, InputError
from dsp_blocks._mimo import DelayAngleWiener, LmmseFilters, lmmse_filters, lmmse_shrinkage, memory_entries
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import horizons_of

_MOST = 1024  # frames, or renewals
_NOISE_LEFT = 1 / 8  # of the pilots', in a prediction


class ChannelPredictor(CorrelatedLmmse):
    """A ``ChannelEstimation`` with a memory and a horizon. Subclass it and write ``predict``.

    Its ``estimate``, LMMSE unless you write that too, serves a user until the predictions beat the last pilots.
    """

    needs_statistics, _predicts = False, True
    memory: ClassVar[int] = 2  # frames in the history
    learning_frames: ClassVar[int] = 48  # that a study gives it on each new channel
    renewals: ClassVar[int] = 2  # the most sets of beams in a slot

    smooth: Array | float = 0.0  # set it to 1, for all users or each, if the channel is known not to alias

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        for name in ("memory", "learning_frames", "renewals"):
            if not (isinstance(value := getattr(cls, name), int) and 0 < value <= _MOST):
                raise InputError(f"channel_estimator: {cls.__name__}.{name} is {value!r}; give 1 to {_MOST}")

    @classmethod
    def _entries(cls, scenario: Parameters) -> int:
        """About how many complex numbers the predictors of all sites hold."""
        served = int(scenario.network.serves.sum())
        users = scenario.sites * scenario.users if scenario.algorithms.precoder.uses_all_users else served
        shape = scenario.subbands, users, scenario.antennas
        return memory_entries(shape, len(horizons_of(scenario))) + cls.memory * int(np.prod(shape))

    @abstractmethod
    def predict(self, history: Array, horizons: Array) -> Array:
        """The despread pilots, without noise, at ``horizons``: ``(horizons, subbands, users, antennas)``.

        It is called once a frame. The ``history`` has those of the last ``memory`` frames, the latest last, and zeros
        from before a user's first. Lost frames are filled in, and radios' jumps of phase and timing are taken out.
        The horizons count frames from the latest pilots, and never change. They are 0 if there is uplink data, the
        middle of each part of the downlink, and 1.
        """

    def shrinkage(self) -> Array | None:
        if type(self).estimate is not CorrelatedLmmse.estimate:
            return None
        return super().shrinkage() if self._whole.networked else Lmmse.shrinkage(self)

    def _parted(self, predicted: Array) -> Array:
        """Each user's share of a prediction. Users on one pilot are parted by β, or in a network by correlation."""
        if not self.contamination.any():
            return predicted
        if self._parting is None:
            return predicted * lmmse_shrinkage(self.large_scale, self.contamination, 0).astype(np.float32)[:, None]
        parted = self._parting(predicted.reshape(-1, *predicted.shape[2:])).reshape(predicted.shape)
        return np.where(self.contamination[:, None] > 0, parted, predicted)

    @cached_property
    def _filters(self) -> LmmseFilters | None:
        return super()._filters if self._whole.networked else None

    @cached_property
    def _parting(self) -> LmmseFilters | None:
        if self._filters is None:
            return None
        training, removed = self.training, (1 - _NOISE_LEFT) * self.noise_variance
        heard = training.pilot_covariance() - removed * np.eye(training.site.antennas)
        return lmmse_filters(training.covariance(training.users), heard, training.pilot)


class Predict(ChannelPredictor):
    """Wiener filters in delay and angle, which it learns from the pilots alone."""

    _wiener: DelayAngleWiener | None = None

    def predict(self, history: Array, horizons: Array) -> Array:
        if self._wiener is None:
            coherent = not self._whole.behind_radios
            self._wiener = DelayAngleWiener(history.shape[1:], horizons, self.noise_variance, coherent)
            self.smooth = self._wiener.smooth  # which it keeps up to date
        return self._wiener(history)


def frames_after_learning(scenario: Parameters) -> int:
    """How many each drop has left once the predictor has had its time; 0 if drops are too short, or there is one."""
    return max(channel_model(scenario).drop_frames - scenario.algorithms.channel_estimator.learning_frames, 0)
