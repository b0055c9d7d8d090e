"""Blocks, ports and chunks, the TDD frame, and the errors that all floors raise."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
