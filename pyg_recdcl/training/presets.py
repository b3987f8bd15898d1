"""From the settings that were given to all settings, and to a model."""

from typing import Any

import torch

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.hardware import seeded
from pyg_recdcl.training.registry import ONLY_OURS, entry_for
from pyg_recdcl.training.settings import ModelSettings, Settings

# The paper's table of best settings, where it differs from RecDCL's defaults, which
# are Beauty's. It gives a weight decay for Beauty alone; the others get the one that
# its authors' code defaults to.
_PAPER_RECDCL: dict[str | None, dict[str, Any]] = {
    'food': {'gamma': 0.05, 'alpha': 1, 'tau': 0.3, 'beta': 10, 'weight_decay': 1e-6},
    'game': {'gamma': 0.01, 'alpha': 0.2, 'tau': 0.3, 'beta': 10, 'weight_decay': 1e-6},
    'yelp': {'gamma': 0.1, 'alpha': 2, 'tau': 0.5, 'beta': 1, 'weight_decay': 1e-6},
}


def resolve(
    given: dict[str, Any],
    dataset: str | None = None,
    size: tuple[int, int, int] | None = None,
) -> Settings:
    """What is given wins over the preset, and the preset over the model's defaults.
    A setting that is to be found on validation data is left at :obj:`None`.

    Args:
        given: Settings by name. :obj:`None` means not given.
        dataset: The dataset's name, if it has one. Only ``paper`` looks at it.
        size: The numbers of users, items and training pairs, once they are known.
    """
    asked = Settings.create(given)
    given = {name: value for name, value in given.items() if value is not None}
    if asked.preset == 'paper' and asked.model in ONLY_OURS:
        raise InputError(f'{asked.model} is not from the paper. Use the preset fast.')
    entry = entry_for(asked.model, asked.preset)
    arguments = entry.arguments()
    for name in given:
        if name in ModelSettings.names() and name not in arguments:
            raise InputError(
                f'The model {asked.model} has no {spell(name)}. Its settings are: '
                f'{", ".join(arguments) or "none"}.'
            )
    defaults = arguments | entry.defaults
    preset = dict.fromkeys(entry.searched)
    if entry.sized is not None and size is not None:
        preset |= entry.sized(*size)
    if asked.preset == 'paper':
        preset = dict(_PAPER_RECDCL.get(dataset, {}) if asked.model == 'recdcl' else {})
        batch_size = defaults.get('batch_size', Settings.batch_size)
        if dataset in _PAPER_RECDCL and batch_size <= Settings.batch_size:
            preset['batch_size'] = 4 * batch_size  # 1024 where Beauty has 256.
    return Settings.create(defaults | preset | given)


def build_model(
    settings: Settings, num_users: int, num_items: int, device: str = 'cpu'
) -> RankingModel:
    """A new model, the same for the same seed. On ``'meta'`` it takes no memory."""
    entry = entry_for(settings.model, settings.preset)
    given = {name: getattr(settings, name) for name in entry.arguments()}
    arguments = {name: value for name, value in given.items() if value is not None}
    with seeded(torch.device('cpu'), settings.seed), torch.device(device):
        model = entry.model_class(num_users, num_items, **entry.fixed, **arguments)
        if entry.by_popularity:
            model.calibrate_by_popularity()
    return model
