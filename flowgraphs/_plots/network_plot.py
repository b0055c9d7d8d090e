"""The picture of a network: a map of its sites and users, and how rates are distributed among the users."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Slot
from dsp_blocks._scenario import Scenario
from flowgraphs._plots.style import colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOUND = "Capacity bound, bit/symbol before pilot overhead"
_LINKS = 3  # drawn for each user


def network_map(scenario: Scenario) -> dict[str, Any]:
    """What ``draw_map`` needs, for a result: each user's sites, strongest first, and positions, or without them β."""
    network = scenario.network
    columns = zip(np.argsort(-network.beta_db, axis=0).T, network.serves.T, strict=True)
    described: dict[str, Any] = {"serving_sites": [order[serves[order]].tolist() for order, serves in columns]}
    described["wrapped_side"] = scenario.area_side if scenario.random_drops else None
    if network.site_positions is None or network.user_positions is None:
        return described | {"beta_db": network.beta_db.round(2).tolist()}
    places = {"site_positions": network.site_positions, "user_positions": network.user_positions}
    return described | {name: values.round(2).tolist() for name, values in places.items()}


def draw_map(axes: "Axes", described: Mapping[str, Any]) -> None:
    """Sites, users and the strongest links. A link across an edge that wraps round is drawn from both ends."""
    from matplotlib.collections import LineCollection

    serving, side = described["serving_sites"], described["wrapped_side"]
    axes.grid(False)
    if "beta_db" in described:
        image = axes.imshow(described["beta_db"], aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="β, dB")
        links = np.array([(user, site) for user, sites in enumerate(serving) for site in sites])
        axes.scatter(links[:, 0], links[:, 1], s=min(12, 4000 / len(links)), color="white", linewidths=0)
        axes.set(xlabel="User", ylabel="Site", title="Large-scale fading; dots mark who serves whom")
        axes.locator_params(integer=True)
        return
    sites, users = np.array(described["site_positions"]), np.array(described["user_positions"])
    lines = []
    for user, own in zip(users, serving, strict=True):
        for site in sites[own[:_LINKS]]:
            shift = side * np.round((site - user) / side) if side else 0
            lines += [(user, site - shift), (user + shift, site)][: 1 + bool(np.any(shift))]
    label = "Links" if max(map(len, serving)) <= _LINKS else f"Each user's {_LINKS} strongest links"
    axes.add_collection(LineCollection(lines, colors="0.7", linewidths=0.7, zorder=1, label=label))
    size = np.clip(2500 / len(sites), 5, 45)
    axes.scatter(sites[:, 0], sites[:, 1], s=size, marker="^", color="0.2", linewidths=0, label="Sites")
    axes.scatter(users[:, 0], users[:, 1], s=14, color="#AA3377", linewidths=0, label="Users")
    axes.set(xlabel="Metres", ylabel="Metres", aspect="equal")
    if side:
        axes.set(xlim=(0, side), ylim=(0, side))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=8, frameon=False, columnspacing=0.8)


def draw_rates(axes: "Axes", rates: Mapping[str, ArrayLike], heading: str = _BOUND) -> None:
    """The distribution over users of each estimator's rate."""
    widths = np.linspace(3.2, 1, len(rates))  # so that curves which coincide both show
    for (name, values), width in zip(rates.items(), widths, strict=True):
        axes.ecdf(values, linewidth=width, color=colour(name), label=name.replace("$", r"\$"))
    axes.set(xlabel=heading, ylabel="Share of users", ylim=(0, 1))
    axes.set_xlim(left=0)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize=9, frameon=False)


def user_rates(scenario: Scenario) -> dict[str, np.ndarray]:
    """The capacity bound of each user in unaged block fading, for the estimators that take Gaussian symbols."""
    from dsp_blocks._adapters import capacity_bound, draw_estimates
    from dsp_blocks._algorithms import draw_work

    kinds = scenario.algorithms.estimators
    listed = [name for name in scenario.estimator if not kinds[name].needs_qam]
    bare = {"waveform": "symbols", "modulation": "gaussian", "code_rate": 0, "uplink": False, "multipath": 0}
    still = scenario.replace(
        estimator=listed or "mean", downlink_symbols=scenario.downlink_symbols, doppler=0, speed_kmh=0, **bare
    )
    count = int(np.clip(5 * 10**9 // draw_work(scenario), 500, 10_000))
    draws, estimates = draw_estimates(still, count, leave_one_out=scenario.frame.lengths[Slot.DOWNLINK_DATA] > 1)
    return {name: capacity_bound(still, draws, estimate) for name, estimate in estimates.items()}
