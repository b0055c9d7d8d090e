"""Every parameter of a link, declared once, and the algorithms that it may name."""

from dsp_blocks._scenario.algorithms import CHANNELS, ESTIMATORS, PRECODERS
from dsp_blocks._scenario.channel import measured_channels
from dsp_blocks._scenario.coding import HIGHEST_RATE, LOWEST_RATE, CodingParameters
from dsp_blocks._scenario.link import BITS_PER_SYMBOL, StreamParameters
from dsp_blocks._scenario.network import antennas_in_words, powers_in_words
from dsp_blocks._scenario.parameters import AUTO, Parameter, check_version, choose, known_key, parameter, plain_spelling
from dsp_blocks._scenario.radio import RadioParameters, fft_size
from dsp_blocks._scenario.scenario import GROUPS, PARAMETERS, Scenario
from dsp_blocks._scenario.seams import Algorithm, Own
