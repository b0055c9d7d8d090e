from .algorithms import CHANNELS as CHANNELS, ESTIMATORS as ESTIMATORS, PRECODERS as PRECODERS
from .channel import measured_channels as measured_channels
from .coding import HIGHEST_RATE as HIGHEST_RATE, LOWEST_RATE as LOWEST_RATE, CodingParameters as CodingParameters
from .link import (
    BITS_PER_SYMBOL as BITS_PER_SYMBOL,
    StreamParameters as StreamParameters,
)
from .network import antennas_in_words as antennas_in_words, powers_in_words as powers_in_words
from .parameters import (
    AUTO as AUTO,
    Parameter as Parameter,
    check_version as check_version,
    choose as choose,
    known_key as known_key,
    parameter as parameter,
    plain_spelling as plain_spelling,
)
from .radio import RadioParameters as RadioParameters, fft_size as fft_size
from .scenario import GROUPS as GROUPS, PARAMETERS as PARAMETERS, Scenario as Scenario
from .seams import Algorithm as Algorithm, Own as Own
