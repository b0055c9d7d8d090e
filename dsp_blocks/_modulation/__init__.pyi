from .qam import (
    Demapper as Demapper,
    Mapper as Mapper,
    bits_of as bits_of,
    constellation as constellation,
    demap_symbols as demap_symbols,
    level_scale as level_scale,
    map_symbols as map_symbols,
    nearest_label as nearest_label,
)
from .soft_demapper import SoftDemapper as SoftDemapper, soft_demap as soft_demap
from .sources import BitSource as BitSource, GaussianSource as GaussianSource
