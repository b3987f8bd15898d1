"""Losses take embeddings and give a scalar. They know nothing of the encoder."""

from pyg_recdcl.nn.losses.baselines import BPRLoss, DirectAULoss, InfoNCELoss
from pyg_recdcl.nn.losses.bcl import BCLLoss
from pyg_recdcl.nn.losses.recdcl import RecDCLLoss
from pyg_recdcl.nn.losses.softmax import SoftmaxLoss
from pyg_recdcl.nn.losses.uibt import UIBTLoss
from pyg_recdcl.nn.losses.uuii import UUIILoss

__all__ = [
    'BCLLoss',
    'BPRLoss',
    'DirectAULoss',
    'InfoNCELoss',
    'RecDCLLoss',
    'SoftmaxLoss',
    'UIBTLoss',
    'UUIILoss',
]
