"""The model folder. docs/formats.md describes it."""

from pathlib import Path

import torch

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.table import PART_NAMES
from pyg_recdcl.models.registry import model_names
from pyg_recdcl.nn.models.base import serving_state
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.presets import build_model, make_settings

MODEL = Bundle('model', version=1)


def save_fitted(fitted: Fitted, folder: Path) -> None:
    weights = {
        f'weights/{name}': value for name, value in serving_state(fitted.model).items()
    }
    data = fitted.data
    pairs = {
        f'pairs/{name}': data.pairs_of(part).int()
        for part, name in enumerate(PART_NAMES)
    }
    info = {
        'settings': fitted.settings.to_dict(),
        'report': fitted.report,
        'history': fitted.history,
        'users': data.users.to_json(),
        'items': data.items.to_json(),
    }
    MODEL.write(folder, weights | pairs, info)


def load_fitted(folder: Path, device: torch.device) -> Fitted:
    tensors, info = MODEL.read(folder)
    if (name := info['settings'].get('model')) not in model_names():
        raise InputError(
            f'The model in {folder} is a {name!r}, which this program does not know. '
            'Call pyg_recdcl.register_model for it first, or upgrade pyg-recdcl.'
        )
    try:
        settings = make_settings(info['settings'])
    except InputError as error:
        raise InputError(
            f'The model in {folder} comes from a newer release. Upgrade pyg-recdcl. '
            f'({error})'
        ) from None
    users, items = (Vocabulary.from_json(info[name]) for name in ('users', 'items'))
    model = build_model(settings, len(users), len(items), device='meta')
    model.drop_head()
    weights = {
        name.removeprefix('weights/'): value
        for name, value in tensors.items()
        if name.startswith('weights/')
    }
    model.load_state_dict(weights, assign=True)
    parts = [tensors[f'pairs/{name}'].long() for name in PART_NAMES]
    part = torch.repeat_interleave(torch.tensor([pairs.size(1) for pairs in parts]))
    data = InteractionData(users, items, torch.cat(parts, dim=1), part.to(torch.int8))
    return Fitted(
        model.to(device).eval(), settings, data, info['report'], info['history']
    )
