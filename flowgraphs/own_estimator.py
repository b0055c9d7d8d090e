"""An estimator of your own beside ``blind``. Copy it and change it: ``python -m flowgraphs.own_estimator``."""

import numpy as np

from dsp_blocks import Estimator, Observation, Scenario
from flowgraphs import run


class Floored(Estimator):
    """Algorithm 1 without its fallback: in a deep fade it guesses a small gain, not the mean."""

    def estimate(self, seen: Observation, gain: np.ndarray) -> None:
        floor = 1 + self.constants.interference
        gain[:] = np.sqrt(np.maximum(seen.power - floor, 0.05 * floor) / self.constants.power)


def main() -> None:
    scenario = Scenario(snr_down=5, snr_up=0, estimator=("mean", "blind"), frames=50)
    for name, figures in run(scenario, own_estimators=[Floored])["estimators"].items():
        print(f"{name}: NMSE {figures['nmse']:.2e}")


if __name__ == "__main__":
    main()
