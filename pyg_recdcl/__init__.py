"""RecDCL, dual contrastive learning for recommendation, on PyTorch Geometric."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports

if TYPE_CHECKING:
    from pyg_recdcl.loader import InteractionLoader
    from pyg_recdcl.models.registry import register_model
    from pyg_recdcl.nn import RecDCL, RecDCLLoss
    from pyg_recdcl.serving import Recommender
    from pyg_recdcl.training import Trainer

__version__ = '0.4.0'
__all__ = [
    'InteractionLoader',
    'RecDCL',
    'RecDCLLoss',
    'Recommender',
    'Trainer',
    'register_model',
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    loader=['InteractionLoader'],
    models=['register_model'],
    nn=['RecDCL', 'RecDCLLoss'],
    serving=['Recommender'],
    training=['Trainer'],
)
