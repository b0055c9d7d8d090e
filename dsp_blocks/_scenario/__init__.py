"""``Scenario``: it checks the parameters, works out those that follow from others, and resolves the names."""

from dsp_blocks._scenario.cell import Cell
from dsp_blocks._scenario.names import class_of, estimator_class
from dsp_blocks._scenario.scenario import Scenario, with_defaults
