"""Neural models join an encoder to a loss, behind one interface."""

from pyg_recdcl._imports import lazy_exports
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.buir import BUIR
from pyg_recdcl.nn.models.calibrated import CalibratedModel
from pyg_recdcl.nn.models.directau import DCL, CLRec, DirectAU
from pyg_recdcl.nn.models.embedding import EmbeddingModel
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from pyg_recdcl.nn.models.lightgcn import BPRMF, LightGCN
from pyg_recdcl.nn.models.neumf import NeuMF
from pyg_recdcl.nn.models.ngcf import NGCF
from pyg_recdcl.nn.models.recdcl import RecDCL
from pyg_recdcl.nn.models.recvae import RecVAE
from pyg_recdcl.nn.models.sgl import SGL
from pyg_recdcl.nn.models.simgcl import SimGCL
from pyg_recdcl.nn.models.vae import MultVAE

__all__ = [
    'BPRMF',
    'BUIR',
    'DCL',
    'EASE',
    'IALS',
    'NGCF',
    'SGL',
    'CLRec',
    'CalibratedModel',
    'DirectAU',
    'EmbeddingModel',
    'InductiveRecDCL',
    'ItemKNN',
    'LightGCN',
    'MultVAE',
    'NeuMF',
    'Pop',
    'RankingModel',
    'RecDCL',
    'RecVAE',
    'SimGCL',
]

# The solved models belong to the recommender, which is imported only on request.
__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        'EASE': 'pyg_recdcl.models.solved.ease',
        'IALS': 'pyg_recdcl.models.solved.ials',
        'ItemKNN': 'pyg_recdcl.models.solved.item_item',
        'Pop': 'pyg_recdcl.models.solved.simple_lists',
    },
)
