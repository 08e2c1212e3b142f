"""Bayesian fisheries stock assessment.

The public names are listed in ``__init__.pyi`` and load on first use, so that the command line
and the classical methods never wait for PyMC.
"""

import lazy_loader

from fishbayes.io.caches import use_writable_caches as _use_writable_caches

_use_writable_caches()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
