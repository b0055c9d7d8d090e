"""The scope: a local web page that shows a running link, fed by a lossy tap."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
