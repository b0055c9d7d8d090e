"""Who gets which pilot, who serves whom, and with what power: the rules of user-centric cell-free networks.

``beta_db`` is ``(sites, users)`` throughout.
"""

import numpy as np

from dsp_blocks._core import Array


def quietest_pilots(beta_db: Array, pilots: int) -> Array:
    """The first users get a pilot each. Each later one takes the pilot with least power at its strongest site."""
    pilot = np.arange(beta_db.shape[1])
    for user in range(pilots, len(pilot)):
        heard = 10 ** (beta_db[beta_db[:, user].argmax(), :user] / 10)
        pilot[user] = np.bincount(pilot[:user], heard).argmin()
    return pilot


def strongest_links(beta_db: Array, pilot: Array) -> Array:
    """A user is served by its strongest site, and each site serves its strongest user on each pilot."""
    sites, users = map(np.arange, beta_db.shape)
    serves = np.zeros(beta_db.shape, bool)
    serves[beta_db.argmax(axis=0), users] = True
    for number in np.unique(pilot):
        sharing = users[pilot == number]
        serves[sites, sharing[beta_db[:, sharing].argmax(axis=1)]] = True
    return serves


def root_shares(beta_db: Array, serves: Array) -> Array:
    """Each site shares its power among those it serves in proportion to √β."""
    weights = serves * 10 ** (beta_db / 20)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
