"""The mathematics: functions on NumPy arrays, and thin blocks over them.

The public names are those of ``__init__.pyi``; each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
