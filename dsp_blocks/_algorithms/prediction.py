"""What a channel predictor is, the built-in one, and what sites make of their predictions."""

from abc import abstractmethod
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._algorithms.estimation import CorrelatedLmmse, Lmmse
from dsp_blocks._core import Array, InputError, is_built_in, read_only, returned
from dsp_blocks._mimo import LmmseFilters, lmmse_filters, lmmse_shrinkage
from dsp_blocks._mimo.prediction.forecaster import Forecaster, blended
from dsp_blocks._mimo.prediction.wiener import DelayAngleWiener, memory_entries
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import horizons_of

_MOST = 1024  # frames, or renewals
_SAMPLED_SUBBANDS = 24
_NOISE_LEFT = 1 / 8  # of the pilots', in a prediction
_WORTH_RENEWING = 1 / 20  # a change over the slot, against the error in the next frame


class ChannelPredictor(CorrelatedLmmse):
    """A ``ChannelEstimation`` with a memory and a horizon. Subclass it and write ``predict``.

    Its ``estimate``, LMMSE unless you write that too, serves a user until the predictions beat the last pilots.
    """

    needs_statistics, _predicts = False, True
    memory: ClassVar[int] = 2  # frames in the history
    learning_frames: ClassVar[int] = 48  # that a study gives it on each new channel
    renewals: ClassVar[int] = 2  # the most sets of beams in a slot

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        for name in ("memory", "learning_frames", "renewals"):
            if not (isinstance(value := getattr(cls, name), int) and 0 < value <= _MOST):
                raise InputError(f"channel_estimator: {cls.__name__}.{name} is {value!r}; give 1 to {_MOST}")

    @classmethod
    def entries(cls, scenario: Parameters) -> int:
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

    def parted(self, predicted: Array) -> Array:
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
        return self._wiener(history)


def frames_after_learning(scenario: Parameters) -> int:
    """How many each drop has left once the predictor has had its time; 0 if drops are too short, or there is one."""
    return max(channel_model(scenario).drop_frames - scenario.algorithms.channel_estimator.learning_frames, 0)


def _checked(predictor: ChannelPredictor, horizons: Array, history: Array) -> Array:
    if is_built_in(type(predictor)):
        return predictor.predict(history, horizons)
    predicted = predictor.predict(read_only(history), read_only(horizons))
    shape = len(horizons), *history.shape[1:]
    return np.array(returned(f"{type(predictor).__name__}.predict", predicted, shape), np.complex64, order="C")


class SiteForecast:
    """One site's ``predictor`` at work. It gives an estimate for each of the scenario's horizons."""

    def __init__(self, scenario: Parameters, predictor: ChannelPredictor) -> None:
        shape = scenario.subbands, len(predictor.training.users), scenario.antennas
        predict = partial(_checked, predictor, np.r_[horizons_of(scenario), 1])
        coherent = not scenario.behind_radios
        self._most_error = horizons_of(scenario)[-1]  # the downlink comes sooner than the pilots that score it
        self.forecaster = Forecaster(predict, predictor.memory, shape, predictor.noise_variance, coherent)
        self.predictor, self.trusted = predictor, np.zeros(shape[1])  # the sum of each user's trust

    def __call__(self, observed: Array, frame: int, plain_error: Array) -> tuple[Array, Array]:
        """The estimates, and the variance of each user's error in the downlink. ``plain_error`` is ``estimate``'s."""
        predictor, forecaster = self.predictor, self.forecaster
        estimates, trust = predictor.parted(forecaster(observed, frame)), forecaster.trust
        self.trusted += trust
        if trust.min() < 1:
            estimates = blended(estimates, predictor.checked_estimate(observed) * observed.any((0, 2))[:, None], trust)
        shared = plain_error * predictor.contamination / (predictor.contamination + predictor.noise_variance)
        error = shared + (predictor.large_scale - shared) * np.minimum(forecaster.error, self._most_error)
        return estimates, trust * error + (1 - trust) * plain_error

    def is_steady(self, estimates: Array) -> bool:
        """Whether one set of beams would do for all these."""
        first, last = estimates[[0, -1], :: -(-estimates.shape[1] // _SAMPLED_SUBBANDS)]
        norms = np.vecdot(first, first).real.sum(axis=0, dtype=float) * np.vecdot(last, last).real.sum(axis=0)
        change = norms - np.square(np.abs(np.vecdot(first, last).sum(axis=0)), dtype=float)
        return bool((change <= norms * _WORTH_RENEWING * np.maximum(self.forecaster.error, 1e-4)).all())


def prediction_figures(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """For a result, from the reports of all sites' ``ChannelEstimator``: nothing unless they predict."""
    if not (sums := [report["prediction"] for report in reports if "prediction" in report]):
        return {}
    energy, missed, stale, trusted, offered = np.sum([each["users"] for each in sums], axis=0)

    def shares(parts: Array, wholes: Array) -> list[float | None]:
        return [
            float(np.clip(part / whole, 0, 1)) if whole > 0 else None for part, whole in zip(parts, wholes, strict=True)
        ]

    figures = {"error": shares(missed, energy), "stale_error": shares(stale, energy), "trust": shares(trusted, offered)}
    return {"prediction": figures | {"beams_per_slot": sums[0]["beams"] / max(sums[0]["frames"], 1)}}
