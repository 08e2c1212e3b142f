"""Growth, reproduction and regulations of a stock, and the models and indices built on them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
