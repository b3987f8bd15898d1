"""Encoders, losses and models: tensors in, tensors out."""

from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.losses import BCLLoss, RecDCLLoss, UIBTLoss, UUIILoss
from pyg_recdcl.nn.models import InductiveRecDCL, RankingModel, RecDCL

__all__ = [
    'BCLLoss',
    'InductiveRecDCL',
    'LightGCNEncoder',
    'RankingModel',
    'RecDCL',
    'RecDCLLoss',
    'UIBTLoss',
    'UUIILoss',
]
