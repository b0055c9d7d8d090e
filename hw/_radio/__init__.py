"""The Radio interface, the blocks that touch it, and the checks that hold a radio to it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
