"""The paper's analysis, as plain functions."""

from dsp_blocks._theory.capacity import side_information_rate, use_and_forget_rate, water_fill
