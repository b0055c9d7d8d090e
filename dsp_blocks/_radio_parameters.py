"""The parameters of the radio."""

from dataclasses import dataclass

from dsp_blocks._parameters import ParameterGroup


@dataclass(frozen=True, kw_only=True)
class RadioParameters(ParameterGroup):
    """Radio."""
