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
from dsp_blocks._parameters.parameters import (
    HARSH,
    PLAIN_SITE,
    TYPICAL,
    Algorithms,
    Parameters,
    antennas_in_words,
    measured_channels,
    powers_in_words,
)
