"""The base station's array processing: pilots, channel estimation, precoding, combining and power control."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
