"""The paper's analysis, as plain functions."""

from dsp_blocks._theory.bounds import capacity_bound
from dsp_blocks._theory.cell import Cell
from dsp_blocks._theory.estimates import draw_estimates, sample_count
