"""``Scenario``: it checks the parameters, works out those that follow from others, and resolves the names."""

from dsp_blocks._scenario.cell import Cell
from dsp_blocks._scenario.names import class_of, estimator_class
from dsp_blocks._scenario.notes import remarks_on
from dsp_blocks._scenario.reading import (
    BASE_STATION,
    CALIBRATION,
    CHANNEL,
    EMULATED_ARRAY,
    EMULATED_RADIOS,
    EMULATOR,
    FRAME,
    LINK,
    USER,
    Condition,
    Part,
    ignored,
    reads,
    when,
)
from dsp_blocks._scenario.scenario import Scenario, on_radios, with_defaults
