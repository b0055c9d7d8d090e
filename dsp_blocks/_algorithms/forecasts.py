"""The sites' predictors at work: from a frame's pilots to estimates and their statistics, and how good they were."""

from functools import partial
from typing import Any, cast

import numpy as np

from dsp_blocks._algorithms.prediction import ChannelPredictor
from dsp_blocks._algorithms.sites import Sites
from dsp_blocks._core import Array, is_built_in, read_only, returned
from dsp_blocks._mimo import EstimateStatistics, Forecaster, blended
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import horizons_of

SUMS = "_prediction"  # a key of a ChannelEstimator's report
_SAMPLED_SUBBANDS = 24
_MOST_ERROR = 0.8  # of a downlink that is trusted, however little of the next frame is foretold
_WORTH_RENEWING = 1 / 20  # a change over the slot, against the error in the next frame


def _checked(predictor: ChannelPredictor, horizons: Array, history: Array) -> Array:
    if is_built_in(type(predictor)):
        return predictor.predict(history, horizons)
    predicted = predictor.predict(read_only(history), read_only(horizons))
    shape = len(horizons), *history.shape[1:]
    return np.array(returned(f"{type(predictor).__name__}.predict", predicted, shape), np.complex64, order="C")


class _Site:
    """One site's ``predictor`` at work. It gives an estimate for each of the scenario's horizons."""

    def __init__(self, scenario: Parameters, predictor: ChannelPredictor) -> None:
        shape = scenario.subbands, len(predictor.training.users), scenario.antennas
        predict = partial(_checked, predictor, np.r_[horizons_of(scenario), 1])
        coherent = not scenario.behind_radios
        self.forecaster = Forecaster(predict, predictor.memory, shape, predictor.noise_variance, coherent)
        self.predictor, self.trusted = predictor, np.zeros(shape[1])  # the sum of each user's trust

    def __call__(self, observed: Array, frame: int, plain_error: Array) -> tuple[Array, Array]:
        """The estimates, and the variance of each user's error in the downlink. ``plain_error`` is ``estimate``'s."""
        predictor, forecaster = self.predictor, self.forecaster
        estimates = predictor._parted(forecaster(observed, frame, predictor.smooth))
        trust = forecaster.trust * forecaster.heard
        self.trusted += trust
        if trust.min() < 1:
            estimates = blended(estimates, predictor.checked_estimate(observed) * forecaster.heard[:, None], trust)
        shared = plain_error * predictor.contamination / (predictor.contamination + predictor.noise_variance)
        error = shared + (predictor.large_scale - shared) * np.minimum(forecaster.error, _MOST_ERROR)
        return estimates, trust * error + (1 - trust) * plain_error

    def is_steady(self, estimates: Array) -> bool:
        """Whether one set of beams would do for all these."""
        first, last = estimates[[0, -1], :: -(-estimates.shape[1] // _SAMPLED_SUBBANDS)]
        norms = np.vecdot(first, first).real.sum(axis=0, dtype=float) * np.vecdot(last, last).real.sum(axis=0)
        change = norms - np.square(np.abs(np.vecdot(first, last).sum(axis=0)), dtype=float)
        return bool((change <= norms * _WORTH_RENEWING * np.maximum(self.forecaster.error, 1e-4)).all())


class Forecasts(Sites):
    """Those sites, if they predict."""

    def __init__(self, scenario: Parameters, sites: range | None = None) -> None:
        super().__init__(scenario, sites)
        self._horizons, self._uplink = len(horizons_of(scenario)), int(scenario.uplink)
        self._sites: list[_Site] = []  # made where they run
        self._frames = self._beams = 0

    def predict(self, observed: Array, frame: int, plain: Array) -> tuple[Array, Array]:
        """From a frame's despread pilots and the ``plain`` estimate's statistics: the estimates at the scenario's
        horizons, which last until the next call, and two rows of statistics: the plain ones, and the downlink's.

        A lone site gives the downlink just one if that would do. Several sites must renew their beams together.
        """
        self._sites = self._sites or [_Site(self._scenario, cast(ChannelPredictor, each)) for each in self.estimations]
        errors = EstimateStatistics(*plain).error_variance
        if self.lone:
            out, errors = self._sites[0](observed, frame, errors)
            if self._scenario.sites == 1 and self._sites[0].is_steady(out[self._uplink :]):
                out = out[: self._uplink + 1]
        else:
            out = np.zeros((self._horizons, *self.shape), np.complex64)
            for site, place, columns in zip(self._sites, self.places, self.columns, strict=True):
                own = np.ascontiguousarray(observed[:, users := site.predictor.training.users, place])
                out[:, :, users, place], errors[columns] = site(own, frame, errors[columns])
        self._frames, self._beams = self._frames + 1, self._beams + len(out) - self._uplink
        known = np.maximum(plain[0] - errors, 1e-6 * plain[0])
        return out, np.array([plain, [plain[0], known, known]])

    def sums(self) -> dict[str, Any]:
        """For ``prediction_figures``. Each user has its totals, trust and frames, at the sites that serve it."""
        users = np.zeros((5, self.shape[1]))
        for site in self._sites:
            served = site.predictor.training.site.served
            own = np.vstack([site.forecaster.totals, site.trusted, np.full(len(site.trusted), self._frames)])
            users[:, served] += own[:, : len(served)]
        return {"users": users, "frames": self._frames, "beams": self._beams}


def prediction_figures(reports: list[dict[str, Any]]) -> dict[str, Any]:
    """For a result, from the reports of all sites' ``ChannelEstimator``: nothing unless they predict."""
    if not (sums := [report[SUMS] for report in reports if SUMS in report]):
        return {}
    energy, missed, stale, trusted, offered = np.sum([each["users"] for each in sums], axis=0)

    def shares(parts: Array, wholes: Array) -> list[float | None]:
        return [
            float(np.clip(part / whole, 0, 1)) if whole > 0 else None for part, whole in zip(parts, wholes, strict=True)
        ]

    figures = {"error": shares(missed, energy), "stale_error": shares(stale, energy), "trust": shares(trusted, offered)}
    return {"prediction": figures | {"beams_per_slot": sums[0]["beams"] / max(sums[0]["frames"], 1)}}
