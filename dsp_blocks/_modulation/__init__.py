"""Data symbols: their sources, QAM mapping, and hard and soft demapping."""

from dsp_blocks._modulation.qam import (
    Demapper,
    Mapper,
    bits_of,
    constellation,
    demap_symbols,
    level_scale,
    map_symbols,
    nearest_label,
)
from dsp_blocks._modulation.soft_demapper import SoftDemapper, soft_demap
from dsp_blocks._modulation.sources import BitSource, GaussianSource
