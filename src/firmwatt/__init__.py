"""Plan batteries for an uncertain future, and see how well each plan holds.

The names in `__all__` are the public API. Everything in the subpackages may change.
"""

import lazy_loader

# The stub beside this file lists the public names. Each is imported on first use, so that `firmwatt --help` does not
# wait for pandas and numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
