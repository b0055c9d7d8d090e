"""Data symbols: their sources, QAM mapping, and hard and soft demapping."""

from dsp_blocks._modulation.qam import (
    bits_of,
    constellation,
    demap_symbols,
    fill_labels,
    fill_symbols,
    kurtosis,
    level_scale,
    map_symbols,
    nearest_label,
)
from dsp_blocks._modulation.soft_demapper import fill_ratios, soft_demap
