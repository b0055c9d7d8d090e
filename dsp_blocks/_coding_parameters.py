"""The parameters of the coding."""

from dataclasses import dataclass

from dsp_blocks._parameters import ParameterGroup


@dataclass(frozen=True, kw_only=True)
class CodingParameters(ParameterGroup):
    """Coding."""
