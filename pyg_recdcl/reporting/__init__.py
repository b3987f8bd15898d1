"""One page on how good a fitted model is."""

from pyg_recdcl.reporting.page import report

__all__ = ['report']
