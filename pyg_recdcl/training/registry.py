"""The models by name. A new one is a file in ``nn/models`` and a line here."""

import inspect
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Entry:
    """Where a model's class is, and how it is trained unless told otherwise.

    Attributes:
        path: The module within ``nn.models``, and the class.
        defaults: Settings that differ from the trainer's defaults.
        fixed: Arguments that make this variant of the class.
        fast: What the preset ``fast`` changes.
        searched: The settings that ``fast`` finds on validation data.
    """

    path: str
    defaults: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    fast: dict[str, Any] = field(default_factory=dict)
    searched: tuple[str, ...] = ()

    @property
    def model_class(self) -> Any:
        module, name = self.path.rsplit('.', 1)
        return getattr(import_module(f'pyg_recdcl.nn.models.{module}'), name)

    def arguments(self) -> dict[str, Any]:
        """The arguments that the model takes, with their defaults."""
        cls = self.model_class
        return {
            name: parameter.default
            for owner in (getattr(cls, 'loss_class', cls), cls)
            for name, parameter in inspect.signature(owner).parameters.items()
            if parameter.default not in (parameter.empty, None)
            and name not in self.fixed
        }


_ADAM = {'weight_decay': 1e-6}
_SOLVED = {'epochs': 1}

MODELS = {
    'recdcl': Entry(
        'recdcl.RecDCL',
        fast={'embedding_dim': 256, 'alpha': 2, 'beta': 2, 'head_lr': 1e-4},
    ),
    'pop': Entry('pop.Pop', _SOLVED),
    'bpr-mf': Entry('lightgcn.BPRMF', _ADAM),
    'neumf': Entry('neumf.NeuMF', _ADAM | {'batch_size': 128}),  # And 128 negatives.
    'mult-vae': Entry('vae.MultVAE', _ADAM),
    'recvae': Entry('recvae.RecVAE', _ADAM),
    'ngcf': Entry('ngcf.NGCF', _ADAM),
    'lightgcn': Entry('lightgcn.LightGCN', _ADAM),
    'buir': Entry('buir.BUIR', _ADAM),
    'clrec': Entry('clrec.CLRec', _ADAM),
    'directau': Entry('directau.DirectAU', _ADAM),
    'dcl': Entry('directau.DCL', _ADAM),
    'sgl-ed': Entry('sgl.SGL', _ADAM, {'augmentation': 'ed'}),
    'sgl-nd': Entry('sgl.SGL', _ADAM, {'augmentation': 'nd'}),
    'sgl-rw': Entry('sgl.SGL', _ADAM, {'augmentation': 'rw'}),
    'simgcl': Entry('simgcl.SimGCL', {'batch_size': 2048, 'weight_decay': 0}),
    'ials': Entry(
        'ials.IALS',
        {'epochs': 15, 'patience': 1},
        fast={'embedding_dim': 512},
        searched=('regularization', 'confidence'),
    ),
    'ease': Entry('ease.EASE', _SOLVED, searched=('regularization',)),
    'itemknn': Entry('itemknn.ItemKNN', _SOLVED, searched=('shrink', 'neighbors')),
}
