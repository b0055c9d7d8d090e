"""What is done with a link: scoring it, sending files over it, and timing it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
