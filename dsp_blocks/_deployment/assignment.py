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


def reused_pilots(large_scale: Array, shares: Array, uplink_pilot: Array, antennas: int, pilots: int) -> Array:
    """Each user's downlink pilot, of so few, such that those who share one hear little of each other's beams.

    That is judged as for MR, under which a beam also points at the others on its user's uplink pilot.
    """
    users, sharing = np.arange(len(uplink_pilot)), uplink_pilot[:, None] == uplink_pilot
    coherent = antennas * np.square((large_scale / np.sqrt(large_scale @ sharing)).T @ np.sqrt(shares)) * sharing
    harm = (large_scale.T @ shares + coherent) / np.diagonal(coherent)[:, None]
    harm = (harm + harm.T) * (users[:, None] != users)
    pilot = np.full(len(users), pilots)  # none yet
    for user in np.tile(np.argsort(-harm.sum(axis=1), kind="stable"), 4):  # the worst placed first, then again
        pilot[user] = np.bincount(pilot, harm[user], pilots + 1)[:pilots].argmin()
    return pilot
