"""The paper's link in plain NumPy, as a check on pilotless. It imports nothing of pilotless, and takes no shortcuts.

Every block draws whole channels and pilot noise in double precision. Conditional means come from regression on draws,
with no model. The notation is that of Ngo and Larsson: user k hears ``Σ_j √(ρd η_j) g_kᴴ a_j s_j`` and unit noise.
"""

from dataclasses import dataclass

import numpy as np

LEVELS = {"qpsk": 2, "16qam": 4}


def normal(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def qam(modulation):
    levels = np.arange(1 - LEVELS[modulation], LEVELS[modulation], 2)
    points = (levels[:, None] + 1j * levels).ravel()
    return points / np.mean(np.abs(points) ** 2) ** 0.5


@dataclass(frozen=True)
class Link:
    """One cell, with K uplink pilots. The fields are named as a scenario's, and ``symbols`` counts downlink data."""

    antennas: int
    users: int
    channel: str
    precoder: str
    snr_down: float
    snr_up: float
    modulation: str = "gaussian"
    beta_db: tuple = (0,)
    power_control: str = "equal"
    symbols: int = 100

    @property
    def beta(self):
        return 10 ** (np.broadcast_to(self.beta_db, self.users) / 10)

    @property
    def powers(self):
        """ρd η_k, by the paper's max-min rule for Rayleigh fading if so asked."""
        down, up, beta = 10 ** (self.snr_down / 10), self.users * 10 ** (self.snr_up / 10), self.beta
        gamma = up * beta**2 / (up * beta + 1)
        shares = (1 + down * (beta - gamma * (self.precoder == "zf"))) / gamma
        return (
            down * shares / shares.sum() if self.power_control == "max-min" else np.full(self.users, down / self.users)
        )

    def gains(self, random, blocks):
        """``α[k, j] = g_kᴴ a_j`` in each block."""
        up, beta, parts = self.users * 10 ** (self.snr_up / 10), self.beta, []
        for count in np.diff([*range(0, blocks, 200), blocks]):
            g = beta**0.5 * normal(random, count, self.antennas, self.users)
            if self.channel == "keyhole":
                g *= normal(random, count, 1, self.users)
            a = (up**0.5 * g + normal(random, *g.shape)) * up**0.5 * beta / (up * beta + 1)
            if self.precoder == "zf":
                a = a @ np.linalg.inv(a.conj().swapaxes(1, 2) @ a)
            parts.append(g.conj().swapaxes(1, 2) @ a / np.linalg.norm(a, axis=1, keepdims=True))
        return np.concatenate(parts)

    def interference(self, alpha):
        return (np.abs(alpha) ** 2 * (1 - np.eye(self.users))) @ self.powers

    def heard(self, random, alpha):
        """Each user's samples, ``(blocks, users, symbols)``."""
        shape = (len(alpha), self.users, self.symbols)
        sent = normal(random, *shape) if self.modulation == "gaussian" else random.choice(qam(self.modulation), shape)
        return (alpha * self.powers**0.5) @ sent + normal(random, *shape)

    def from_pilots(self, random, gain):
        """The linear MMSE estimate from K beamformed pilots."""
        scale, mean, variance = (self.users * self.powers) ** 0.5, gain.mean(axis=0), gain.var(axis=0)
        despread = scale * gain + normal(random, *gain.shape)
        return mean + scale * variance / (scale**2 * variance + 1) * (despread - scale * mean)

    def blind(self, power, alpha):
        """Algorithm 1."""
        excess = (power - 1 - self.interference(alpha).mean(axis=0)) / self.powers
        return np.where(excess > 0, np.abs(excess) ** 0.5, np.abs(np.einsum("bkk->bk", alpha)).mean(axis=0))

    def em(self, samples, gain):
        """Six steps of expectation-maximisation for the gain and the noise, from a first guess, with no prior."""
        points, scale = qam(self.modulation), self.powers**0.5
        gain, power = scale * gain, np.mean(np.abs(samples) ** 2, axis=-1)
        noise = np.maximum(power - np.abs(gain) ** 2, 1)
        for _ in range(6):
            exponents = -(np.abs(samples[..., None] - gain[..., None, None] * points) ** 2) / noise[..., None, None]
            weights = np.exp(exponents - exponents.max(axis=-1, keepdims=True))
            weights /= weights.sum(axis=-1, keepdims=True)
            energy = np.mean(weights @ np.abs(points) ** 2, axis=-1)
            gain = np.mean(samples * (weights @ points.conj()), axis=-1) / energy
            noise = np.maximum(power - np.abs(gain) ** 2 * energy, 1)
        return gain / scale

    def nmse(self, blocks, seed=0):
        """Each estimator's NMSE and its standard error, for users of one β. ``em`` sees a twentieth of the blocks."""
        random = np.random.default_rng(seed)
        alpha = self.gains(random, blocks)
        gain, few = np.einsum("bkk->bk", alpha), blocks // 20
        samples = self.heard(random, alpha[:few])
        rest = (self.heard(random, part) for part in np.array_split(alpha[few:], blocks // 200))
        power = np.vstack([np.mean(np.abs(part) ** 2, axis=-1) for part in (samples, *rest)])
        bayes = regression(gain.ravel(), power.ravel() ** 0.5)[0].reshape(gain.shape)
        estimates = {
            "mean": np.broadcast_to(gain.mean(), gain.shape),
            "pilot": self.from_pilots(random, gain),
            "blind": self.blind(power, alpha),
            "bayes": bayes,
        }
        if self.modulation != "gaussian":
            estimates["em"] = np.vstack([self.em(samples[at:][:100], bayes[at:few][:100]) for at in range(0, few, 100)])
        errors = {
            name: np.mean(np.abs(estimate - gain[: len(estimate)]) ** 2, axis=1) / abs(gain.mean()) ** 2
            for name, estimate in estimates.items()
        }
        return {name: (error.mean(), error.std() / len(error) ** 0.5) for name, error in errors.items()}

    def rates(self, blocks, seed=0):
        """Each user's capacity bound with each estimate as side information, in bit/symbol before pilot overhead."""
        random = np.random.default_rng(seed)
        alpha = self.gains(random, blocks)
        gain, noise = np.einsum("bkk->bk", alpha), 1 + self.interference(alpha)
        # The mean power of the slot's other Gaussian symbols is gamma distributed.
        power = (self.powers * np.abs(gain) ** 2 + noise) * random.gamma(self.symbols - 1, size=gain.shape)
        estimates = {
            "mean": np.zeros(gain.shape),
            "pilot": self.from_pilots(random, gain),
            "blind": self.blind(power / (self.symbols - 1), alpha),
            "genie": gain,
        }

        def rate(estimate, user):
            mean, variance, level = regression(gain[:, user], estimate[:, user], noise[:, user])
            return np.mean(np.log2(1 + self.powers[user] * np.abs(mean) ** 2 / (level + self.powers[user] * variance)))

        return {name: np.array([rate(each, user) for user in range(self.users)]) for name, each in estimates.items()}


def regression(gain, estimate, other=None, bins=40):
    """E{gain}, Var{gain} and E{other} given the estimate, by least squares in bins of equal count.

    A value that the estimate takes again and again, such as a fallback, has a bin of its own.
    """
    _, inverse, counts = np.unique(estimate, return_inverse=True, return_counts=True)
    labels = np.where(counts[inverse] > 5, -1, inverse * bins // len(counts))
    mean, variance, level = np.empty(len(gain), complex), np.empty(len(gain)), np.zeros(len(gain))
    for label in np.unique(labels):
        here = labels == label
        centred = estimate[here] - estimate[here].mean()
        terms = np.column_stack([np.ones(len(centred)), centred.real, centred.imag])
        weights, _, rank, _ = np.linalg.lstsq(terms, gain[here], rcond=1e-9)
        mean[here] = terms @ weights
        variance[here] = np.sum(np.abs(gain[here] - mean[here]) ** 2) / (len(centred) - rank)
        if other is not None:
            level[here] = other[here].mean()
    return mean, variance, level


def drop(random, users):
    """β in dB for the paper's cell: K + 1 users in a ring of 100 to 1,000 m, with shadowing, less the weakest."""
    places = random.uniform(-1000, 1000, (20 * users, 2))
    distance = np.hypot(*places.T)
    distance = distance[(distance > 100) & (distance < 1000)][: users + 1]
    return np.sort(-38 * np.log10(distance / 1000) + 8 * random.standard_normal(users + 1))[1:]
