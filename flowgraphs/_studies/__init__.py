"""Monte Carlo studies: what is measured, sweeps, where the work runs, and the results' formats."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
