"""Catch advice from few data, and strategy evaluation to choose the procedure that gives it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
