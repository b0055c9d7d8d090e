"""5G NR channel coding (3GPP TS 38.212), and the blocks that carry packets with it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
