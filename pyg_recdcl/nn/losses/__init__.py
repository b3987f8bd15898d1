"""Losses take embeddings and give a scalar. They know nothing of the encoder."""

from pyg_recdcl.nn.losses.bcl import BCLLoss
from pyg_recdcl.nn.losses.bpr import BPRLoss
from pyg_recdcl.nn.losses.direct_au import DirectAULoss
from pyg_recdcl.nn.losses.info_nce import InfoNCELoss
from pyg_recdcl.nn.losses.recdcl import RecDCLLoss
from pyg_recdcl.nn.losses.uibt import UIBTLoss
from pyg_recdcl.nn.losses.uuii import UUIILoss

__all__ = [
    'BCLLoss',
    'BPRLoss',
    'DirectAULoss',
    'InfoNCELoss',
    'RecDCLLoss',
    'UIBTLoss',
    'UUIILoss',
]
