"""The item table."""

from pyg_recdcl._imports import lazy_exports

__getattr__, __dir__ = lazy_exports(__name__, reader=['read_items'])
