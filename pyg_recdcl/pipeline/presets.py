"""From the settings that were given to all settings, and to a model."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import torch

from pyg_recdcl._options import check_type, spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.models.registry import extra_settings, spec_for
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import has_loss
from pyg_recdcl.ops.devices import seeded
from pyg_recdcl.settings import (
    FEATURE_SIZES,
    ModelSettings,
    Settings,
)

# Where the paper's batches are four times those on Beauty.
_LARGE_BATCH_DATASETS = ('food', 'game', 'yelp')


def make_settings(values: Mapping[str, Any]) -> Settings:
    """Checks settings, among which may be a registered model's own."""
    defaults = extra_settings(values.get('model')) | dict.fromkeys(FEATURE_SIZES, 0)
    extra = {
        name: check_type(name, values[name], type(default))
        for name, default in defaults.items()
        if values.get(name) is not None
    }
    declared = {name: value for name, value in values.items() if name not in defaults}
    return replace(Settings.create(declared), extra=extra)


def check_settings(given: Mapping[str, Any], traits: Collection[str] = ()) -> Settings:
    """Like :func:`make_settings`, and also refuses a setting of another model."""
    asked = make_settings(given)
    spec = spec_for(asked, traits)
    arguments = spec.arguments()
    for name, value in given.items():
        is_foreign = name in ModelSettings.names() and name not in arguments
        if is_foreign and value is not None and name not in spec.ignored:
            raise InputError(
                f'The model {asked.model} has no {spell(name)}. Its settings are: '
                f'{", ".join(arguments) or "none"}.'
            )
    return asked


def resolve(
    given: dict[str, Any],
    dataset: str | None = None,
    size: tuple[int, int, int] | None = None,
    traits: Collection[str] = (),
) -> Settings:
    """What is given wins over the preset, and the preset over the model's defaults.
    A setting that is to be found on validation data is left at :obj:`None`.

    Args:
        given: Settings by name. :obj:`None` means not given.
        dataset: The dataset's name, if it has one. Only ``paper`` looks at it.
        size: The numbers of users, items and training pairs, once they are known.
        traits: What the data has beside pairs, as :class:`ModelSpec` lists them.
    """
    asked = check_settings(given, traits)
    spec = spec_for(asked, traits)
    given = {k: v for k, v in given.items() if v is not None and k not in spec.ignored}
    if given.get('epochs') == 0 and not has_loss(spec.model_class):
        del given['epochs']  # It skips gradient steps, and a solver takes none.
    defaults = {**spec.arguments(), **spec.defaults}
    preset = dict.fromkeys(spec.fast.searched)
    if size is not None:
        preset |= spec.fast.sized(*size)
    if given.keys() & {'epochs', 'patience', 'max_steps'}:
        preset.pop('probe_steps', None)
    # The latest events say the most. Some models take them in without starting over.
    is_trained_anew = 'times' in traits and not spec.model_class.learns_from_periods
    if asked.preset == 'fast' and is_trained_anew:
        preset['train_on_valid'] = True
    if asked.preset == 'paper':
        preset |= spec.by_dataset.get(dataset, {})
        batch_size = defaults.get('batch_size', Settings.batch_size)
        if dataset in _LARGE_BATCH_DATASETS and batch_size <= Settings.batch_size:
            preset['batch_size'] = 4 * batch_size
    return make_settings(defaults | preset | given)


def build_model(
    settings: Settings, num_users: int, num_items: int, device: str = 'cpu'
) -> RankingModel:
    """A new model, the same for the same seed. On ``'meta'`` it takes no memory."""
    spec = spec_for(settings)
    with seeded(torch.device('cpu'), settings.seed), torch.device(device):
        return spec.build(num_users, num_items, settings.to_dict())
