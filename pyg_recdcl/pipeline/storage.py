"""The model folder. docs/formats.md describes it."""

from pathlib import Path
from typing import Any

import torch

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.table import PART_NAMES
from pyg_recdcl.models.registry import get_spec, model_names
from pyg_recdcl.nn.models.base import serving_state
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.presets import build_model, make_settings, resolve
from pyg_recdcl.pipeline.reports import DataReport
from pyg_recdcl.settings import Settings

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
        'given': fitted.given,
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
    given = info.get('given') or _likely_given(settings, info['report']['data'])
    return Fitted(
        model.to(device).eval(), settings, given, data, info['report'], info['history']
    )


def _likely_given(settings: Settings, data: DataReport) -> dict[str, Any]:
    """For a folder that does not say what was given: the settings that neither the
    preset nor the search would have filled in."""
    names = {'model': settings.model, 'preset': settings.preset}
    size = data['users'], data['items'], data['split']['train']
    filled_in = resolve(names, data['dataset'], size).to_dict()
    searched = get_spec(settings.model, settings.preset).fast.searched
    given = {
        name: value
        for name, value in settings.to_dict().items()
        if name not in searched and value != filled_in.get(name)
    }
    if settings.split == 'given':
        del given['split']
    return names | given
