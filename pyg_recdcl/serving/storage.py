"""The model folder. docs/formats.md describes it."""

from pathlib import Path

import torch

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.team import SOLO, acting_as
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.settings import Settings

MODEL = Bundle('model', version=1)


def save_fitted(fitted: Fitted, folder: Path) -> None:
    weights = {
        f'weights/{name}': value
        for name, value in fitted.model.state_dict().items()
        if not name.startswith('head.')
    }
    pairs = {f'pairs/{name}': value.int() for name, value in fitted.pairs.items()}
    info = {
        'settings': fitted.settings.to_dict(),
        'report': fitted.report,
        'history': fitted.history,
        'users': fitted.users.to_json(),
        'items': fitted.items.to_json(),
    }
    MODEL.write(folder, weights | pairs, info)


@acting_as(SOLO)  # Only fitting shares a model among processes.
def load_fitted(folder: Path, device: torch.device) -> Fitted:
    tensors, info = MODEL.read(folder)
    try:
        settings = Settings.create(info['settings'])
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
    pairs = {
        name: tensors[f'pairs/{name}'].long() for name in ('train', 'valid', 'test')
    }
    model = model.to(device).eval()
    return Fitted(model, settings, users, items, pairs, info['report'], info['history'])
