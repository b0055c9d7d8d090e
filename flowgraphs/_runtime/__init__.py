"""The runtime: wiring is checked into a plan, whose groups run on workers under one frame clock."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
