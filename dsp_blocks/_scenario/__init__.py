"""Every parameter of a link, declared once, and the algorithms that it may name."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
