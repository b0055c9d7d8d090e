"""What runs: the ZeroMQ runtime, ready flowgraphs, studies and the command line.

The public names are those of ``__init__.pyi``; each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
