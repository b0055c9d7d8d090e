"""How kernels are compiled, and the vector code, matrix products and random draws under them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
