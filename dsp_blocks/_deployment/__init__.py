"""Where sites and users stand: large-scale fading, correlation, who has which pilot, and who serves whom."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
