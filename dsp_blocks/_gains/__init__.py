"""The statistics of the effective gains: exact moments, Monte Carlo draws, and what users are told."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
