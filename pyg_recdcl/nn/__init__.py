"""Encoders, losses and models: tensors in, tensors out."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports

if TYPE_CHECKING:
    from pyg_recdcl.nn.encoders import LightGCNEncoder
    from pyg_recdcl.nn.losses import (
        BCLLoss,
        RecDCLLoss,
        SoftmaxLoss,
        UIBTLoss,
        UUIILoss,
    )
    from pyg_recdcl.nn.models import InductiveRecDCL, RankingModel, RecDCL

__all__ = [
    'BCLLoss',
    'InductiveRecDCL',
    'LightGCNEncoder',
    'RankingModel',
    'RecDCL',
    'RecDCLLoss',
    'SoftmaxLoss',
    'UIBTLoss',
    'UUIILoss',
]

# Someone who wants only a loss need not wait for the models.
__getattr__, __dir__ = lazy_exports(
    __name__,
    encoders=['LightGCNEncoder'],
    losses=['BCLLoss', 'RecDCLLoss', 'SoftmaxLoss', 'UIBTLoss', 'UUIILoss'],
    models=['InductiveRecDCL', 'RankingModel', 'RecDCL'],
    scorers=[],
)
