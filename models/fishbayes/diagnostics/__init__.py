"""Can this fit be trusted? Checks of any fitted model, as functions that return tables."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
