"""The models by name. A new one is a file in ``nn/models`` and a line here."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Entry:
    """Where a model's class is, and how it is trained unless told otherwise.

    Attributes:
        path: The module within ``nn.models``, and the class.
        defaults: Settings that differ from the class's and the trainer's defaults.
        fixed: Arguments that make this variant of the class.
        sized: Further defaults, from the numbers of users, items and training pairs.
        searched: The settings that are found on validation data, unless given.
        searched_on: The model that they are tried on, if not this one.
        by_popularity: Whether item vectors get their length from calibration.
        fast: The attributes that the preset ``fast`` changes.
    """

    path: str
    defaults: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    sized: Callable[[int, int, int], dict[str, Any]] | None = None
    searched: tuple[str, ...] = ()
    searched_on: str | None = None
    by_popularity: bool = False
    fast: dict[str, Any] = field(default_factory=dict)

    @property
    def model_class(self) -> Any:
        module, name = self.path.rsplit('.', 1)
        return getattr(import_module(f'pyg_recdcl.nn.models.{module}'), name)

    def arguments(self) -> dict[str, Any]:
        """The arguments that the model takes, with their defaults."""
        cls = self.model_class
        signature = inspect.signature(cls).parameters.values()
        owners = [cls]
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature):
            owners = [cls.loss_class, cls.__base__, cls]  # Which it hands them on to.
        return {
            name: parameter.default
            for owner in owners
            for name, parameter in inspect.signature(owner).parameters.items()
            if parameter.default not in (parameter.empty, None)
            and name not in self.fixed
        }


def _power_of_two(wanted: float, least: int, most: int) -> int:
    return min(most, max(least, 2 ** round(math.log2(max(wanted, 1)))))


def _width(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """More factors than the matrix has rank would add nothing."""
    return {'embedding_dim': _power_of_two(min(num_users, num_items), 16, 512)}


def _width_and_batch(num_users: int, num_items: int, num_pairs: int) -> dict[str, Any]:
    """A step updates the whole table, so an epoch has about 150 of any size."""
    batch_size = _power_of_two(num_pairs / 150, 128, 16384)
    return _width(num_users, num_items, num_pairs) | {'batch_size': batch_size}


_L2 = {'weight_decay': 1e-6}
_COSINE = {'by_popularity': True}
_IALS = ('regularization', 'confidence')
_START = (*_IALS, 'frequency_power', 'activity_power')
_OURS: dict[str, Any] = {
    'defaults': {
        'alpha': 2,
        'beta': 1,
        'lr': 2e-3,
        'head_lr': 3e-4,
        'weight_decay': 0,
        'epochs': 10,
        'patience': 2,
        'metric': 'both@20',
    },
    'sized': _width_and_batch,
    'searched': _START,
    'searched_on': 'ials',
}
_DEFAULT = {'path': 'fast.FastRecDCL', 'searched': (*_START, 'link_weight')}

MODELS = {
    'recdcl': Entry('recdcl.RecDCL', fast=_OURS | _DEFAULT),
    'recdcl-hybrid': Entry('hybrid.HybridRecDCL', **_OURS),
    'pop': Entry('pop.Pop'),
    'bpr-mf': Entry('lightgcn.BPRMF', _L2),
    'neumf': Entry('neumf.NeuMF', _L2 | {'batch_size': 128}),  # And 128 negatives.
    'mult-vae': Entry('vae.MultVAE', _L2),
    'recvae': Entry('recvae.RecVAE', _L2),
    'ngcf': Entry('ngcf.NGCF', _L2),
    'lightgcn': Entry('lightgcn.LightGCN', _L2),
    'buir': Entry('buir.BUIR', _L2),
    'clrec': Entry('clrec.CLRec', _L2, fast=_COSINE),
    'directau': Entry('directau.DirectAU', _L2, fast=_COSINE),
    'dcl': Entry('directau.DCL', _L2, fast=_COSINE),
    'sgl-ed': Entry('sgl.SGL', _L2, {'augmentation': 'ed'}),
    'sgl-nd': Entry('sgl.SGL', _L2, {'augmentation': 'nd'}),
    'sgl-rw': Entry('sgl.SGL', _L2, {'augmentation': 'rw'}),
    'simgcl': Entry(
        'simgcl.SimGCL', {'batch_size': 2048, 'weight_decay': 0}, fast=_COSINE
    ),
    'ials': Entry(
        'ials.IALS',
        {'epochs': 15, 'patience': 1, 'metric': 'both@20'},
        fast={'sized': _width, 'searched': _IALS},
    ),
    'ease': Entry('ease.EASE', fast={'searched': ('regularization',)}),
    'itemknn': Entry('itemknn.ItemKNN', fast={'searched': ('shrink', 'neighbors')}),
}
ONLY_OURS = ('recdcl-hybrid',)


def entry_for(model: str, preset: str) -> Entry:
    entry = MODELS[model]
    return replace(entry, **entry.fast) if preset == 'fast' else entry
