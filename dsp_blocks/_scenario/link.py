"""The rules of the frame, the receivers, the stream and the code."""

from dsp_blocks._core import HIGHEST_RATE, LOWEST_RATE, InputError, Slot
from dsp_blocks._parameters import Parameters
from dsp_blocks._scenario.defaults import fill, refuse
from dsp_blocks._scenario.names import class_of

_USUAL_ESTIMATORS = ("mean", "blind", "genie", "bayes", "em")


def settle_frame(scenario: Parameters) -> None:
    users = scenario.users
    fill(scenario, antennas=100, downlink_symbols=scenario.coherence_symbols // 2, pilot_symbols=users, beta_db=(0.0,))
    if len(scenario.beta_db) == 1:
        vars(scenario)["beta_db"] *= users
    if len(scenario.beta_db) != users:
        raise InputError(f"beta_db: {len(scenario.beta_db)} values for {users} users; give one each, or just one")
    if scenario.pilot_symbols + scenario.guard_symbols + scenario.downlink_symbols > scenario.coherence_symbols:
        raise InputError(
            f"coherence_symbols: pilot_symbols ({scenario.pilot_symbols}), guard_symbols ({scenario.guard_symbols}) "
            f"and downlink_symbols ({scenario.downlink_symbols}) overrun the frame of {scenario.coherence_symbols}; "
            "shorten a slot or lengthen the frame"
        )
    if scenario.downlink_pilots > users:
        raise InputError(f"downlink_pilots: {scenario.downlink_pilots} are more than the users; give at most {users}")


def settle_stream(scenario: Parameters) -> None:
    fill(scenario, frames=200, chunk=25, placement="threads")
    count, shared = (scenario.sites, "sites") if scenario.sites > 1 else (scenario.subbands, "subbands")
    if scenario.base_station_workers > count:
        raise InputError(
            f"base_station_workers: {scenario.base_station_workers} workers cannot share {count} {shared}; "
            f"give at most {count}"
        )


def settle_receivers(scenario: Parameters) -> None:
    fit = [name for name in _USUAL_ESTIMATORS if scenario.bits_per_symbol or not class_of(name).needs_qam]
    fill(scenario, decide="running", estimator=tuple(fit))
    kinds: dict[str, type] = {}
    for name in scenario.estimator:  # results are kept by name
        if name == "unf" or kinds.setdefault(str(name), class_of(name)) is not class_of(name):
            raise InputError(f"estimator: the name {name} is taken; rename the class")
    vars(scenario)["estimator"] = tuple(dict.fromkeys(scenario.estimator))


def _usual_combiner(scenario: Parameters) -> str:
    return (
        "zf"
        if scenario.algorithms.precoder.cancels_interference and _most_served(scenario) <= scenario.antennas
        else "mr"
    )


def _most_served(scenario: Parameters) -> int:
    return int(scenario.network.serves.sum(axis=1).max()) if scenario.networked else scenario.users


def settle_code(scenario: Parameters) -> None:
    fill(scenario, combiner=_usual_combiner(scenario))
    if 0 < scenario.code_rate < LOWEST_RATE:
        raise InputError(f"code_rate: {scenario.code_rate} is too low; give {LOWEST_RATE} to {HIGHEST_RATE}")
    if scenario.modulation == "gaussian" and (scenario.code_rate or scenario.uplink):
        raise InputError("modulation: gaussian symbols carry no bits for code_rate or uplink; choose a QAM")
    if scenario.uplink and scenario.combiner == "zf" and (users := _most_served(scenario)) > scenario.antennas:
        raise InputError(f"combiner: zf cannot separate {users} users with {scenario.antennas} antennas; choose mr")
    if scenario.uplink and not scenario.frame.lengths[Slot.UPLINK_DATA]:
        raise InputError(
            "uplink: the frame has no symbols left for uplink data; lower downlink_symbols or lengthen the frame"
        )


def check_statistics(scenario: Parameters) -> None:
    """Refuse to learn what cannot be learned from the pilots' power."""
    if scenario.learns:
        causes = {
            "a network's sites and pilots are assigned by β, so they know it": scenario.networked,
            "users who share a pilot cannot be told apart by its power": scenario.pilot_symbols < scenario.users,
        } | {
            f"{kind.name} needs the channel's law, and only β is learned": True
            for kind in scenario.algorithms.need_statistics
        }
        refuse({f"channel_statistics: {cause}; choose told": holds for cause, holds in causes.items()})
