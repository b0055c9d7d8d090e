"""What ``check-radio`` does: the promises that a radio is held to, and the scenario that suits it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
