"""Data symbols: their sources, QAM mapping, and hard and soft demapping."""

from dsp_blocks._modulation.qam import (
    bits_of,
    constellation,
    demap_symbols,
    fill_labels,
    fill_ratios,
    fill_symbols,
    kurtosis,
    level_scale,
    map_symbols,
    nearest_label,
    soft_demap,
)
