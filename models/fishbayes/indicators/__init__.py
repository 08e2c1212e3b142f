"""Advice without a full assessment: replacement ratios, the trigger index and traffic lights."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
