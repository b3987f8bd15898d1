"""Models join an encoder to a loss, behind one interface."""

from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.recdcl import RecDCL

__all__ = ['RankingModel', 'RecDCL']
