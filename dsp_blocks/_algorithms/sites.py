"""What some sites do with the uplink pilots. Each works alone, on its own antennas; one cell is one site."""

from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.estimation import ChannelEstimation
from dsp_blocks._algorithms.precoding import PrecodingRule
from dsp_blocks._core import Array, InputError
from dsp_blocks._mimo import EstimateStatistics, combine, despread
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import uplink_pilots


class Sites:
    """The ``estimations`` of those of some ``sites`` (all) that serve anyone, and their ``places`` among the antennas.

    ``lone`` is the estimation of a site that is the only one and serves all, which then needs no copies.
    """

    def __init__(self, scenario: Parameters, sites: range | None = None) -> None:
        sites = range(scenario.sites) if sites is None else sites
        if not (sites and sites.step == 1 and sites.start >= 0 and sites.stop <= scenario.sites):
            raise InputError(f"sites: {sites} does not fit; give consecutive sites within range({scenario.sites})")
        serves, antennas, hidden = scenario.network.serves, scenario.antennas, scenario.without_seed()
        serving = [site for site in sites if serves[site].any()]
        self.estimations: list[ChannelEstimation] = [
            hidden.algorithms.channel_estimator(hidden, site) for site in serving
        ]
        self.places = [slice((site - sites.start) * antennas, (site - sites.start + 1) * antennas) for site in serving]
        self.columns = [  # of each one's users, among those of all the sites side by side
            (site - sites.start) * scenario.users + each.training.users
            for site, each in zip(serving, self.estimations, strict=True)
        ]
        self.lone = self.estimations[0] if len(sites) == 1 and serves[sites.start].all() else None
        self.shape = scenario.subbands, scenario.users, len(sites) * antennas
        self._scenario = scenario

    def despreader(self, factor: Array | None = None) -> Array:
        """``(users, pilot_symbols)``: it gives h in noise, times any ``factor`` for each user."""
        scenario = self._scenario
        pilots = uplink_pilots(scenario).conj() * (1.0 if factor is None else factor)
        return np.ascontiguousarray(pilots.T / (scenario.pilot_symbols * scenario.uplink_power**0.5), np.complex64)

    def statistics(self) -> Array:
        """The estimations', side by side: ``(3, sites · users)``."""
        out = np.zeros((3, self.shape[2] // self._scenario.antennas * self.shape[1]))
        for estimation, columns in zip(self.estimations, self.columns, strict=True):
            out[:, columns] = estimation.statistics()
        return out

    def estimate(self, received: Array, out: Array) -> Array:
        """Fill ``out`` from the ``received`` pilots, with zeros for the users that a site does not estimate."""
        despreader, is_all = self._folded
        despread(despreader, received, out)
        if self.lone and not is_all:
            out[:] = self.lone.checked_estimate(out)
        elif not self.lone:
            parts = list(zip(self.estimations, self.places, strict=True))
            estimates = [each.checked_estimate(out[:, each.training.users, place]) for each, place in parts]
            out[:] = 0
            for (each, place), estimate in zip(parts, estimates, strict=True):
                out[:, each.training.users, place] = estimate
        return out

    @cached_property
    def _folded(self) -> tuple[Array, bool]:
        """The despreader, and whether it holds all of the estimation."""
        factor = self.lone.shrinkage() if self.lone else None
        return self.despreader(factor), factor is not None


class Beams(Sites):
    """Those sites with their ``rules``: the scenario's precoder, or another ``kind``."""

    def __init__(
        self, scenario: Parameters, sites: range | None = None, kind: type[PrecodingRule] | None = None
    ) -> None:
        super().__init__(scenario, sites)
        self.rules: list[PrecodingRule] = [(kind or scenario.algorithms.precoder)(each) for each in self.estimations]

    def amplitudes(self, powers: Array) -> list[Array]:
        """For ``fill``, from the ``powers`` of all sites' beams, ``(sites, users)``."""
        sites = (each.training.site for each in self.estimations)
        return [np.sqrt(powers[site.number, site.served]).astype(np.float32) for site in sites]

    def take_statistics(self, statistics: Array) -> None:
        """Those that were learned or predicted, ``(3, sites · users)``, in place of the scenario's."""
        for rule, columns in zip(self.rules, self.columns, strict=True):
            rule.statistics = EstimateStatistics(*statistics[:, columns])

    def fill(self, estimate: Array, amplitudes: list[Array], out: Array) -> Array:
        """Write the weights into ``out``, which is ``(subbands, users, antennas)`` as the ``estimate`` is."""
        if self.lone:
            self.rules[0].fill_weights(estimate, amplitudes[0], out)
            return out
        out[:] = 0
        for rule, place, own in zip(self.rules, self.places, amplitudes, strict=True):
            training = rule.estimation.training
            weights = np.empty((len(out), len(own), training.site.antennas), np.complex64)
            rule.fill_weights(np.ascontiguousarray(estimate[:, training.users, place]), own, weights)
            out[:, training.site.served, place] = weights
        return out

    def combine(self, estimate: Array) -> tuple[Array, Array]:
        """The uplink's vectors, and the variance of each user's error, ``(subbands, users)``.

        Each site combines the users that it serves, and the results are added in inverse proportion to their variances.
        """
        if self.lone:
            return _combine_at(self.rules[0], estimate)
        vectors, precision = np.zeros_like(estimate), np.zeros(estimate.shape[:2], np.float32)
        for rule, place in zip(self.rules, self.places, strict=True):
            served = rule.estimation.training.site.served
            own, variance = _combine_at(rule, np.ascontiguousarray(estimate[:, served, place]))
            vectors[:, served, place] = own / variance[..., None]
            precision[:, served] += 1 / variance
        return vectors / precision[..., None], 1 / precision


def _combine_at(rule: PrecodingRule, estimate: Array) -> tuple[Array, Array]:
    site, power = rule.estimation.training.site, rule.estimation.training.powers.uplink
    return combine(
        rule.beams(estimate), estimate, rule.statistics.error_variance, site.large_scale[~site.serves].sum(), power
    )


def cell_rule(scenario: Parameters) -> PrecodingRule:
    """The rule of one cell, with its ``estimation``."""
    return Beams(scenario).rules[0]
