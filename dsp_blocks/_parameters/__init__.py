"""Each parameter of a link, declared once."""

from dsp_blocks._parameters.declared import (
    CHANNELS,
    ESTIMATORS,
    HEADINGS,
    ONE_CELL,
    PARAMETERS,
    PRECODERS,
    Declared,
    under,
)
from dsp_blocks._parameters.impairments import HARSH, TYPICAL
from dsp_blocks._parameters.parameters import Algorithms, Parameters, measured_channels
from dsp_blocks._parameters.words import antennas_in_words, powers_in_words
