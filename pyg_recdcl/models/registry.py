"""The models by name. A file with ``SPECS``, here, in ``solved`` or in
``nn/models``, is found."""

import inspect
import pkgutil
import re
from collections.abc import Collection
from functools import cache
from importlib import import_module
from typing import Any

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.spec import ModelSpec
from pyg_recdcl.settings import BUILT_IN_MODELS, FEATURE_SIZES, ModelSettings, Settings

_PACKAGES = ('nn.models', 'models', 'models.solved')
_registered: dict[str, ModelSpec] = {}


def register_model(name: str, model_class: type[RankingModel], **defaults: Any) -> None:
    r"""Makes a model of your own available to :class:`Recommender`, ``compare`` and
    ``tune``, also as one of the ``signals`` of the default model. Register it again in
    any program that loads such a model.

    Args:
        name: What to call it, in letters, digits, ``-`` and ``_``.
        model_class: A :class:`~pyg_recdcl.nn.RankingModel` that takes ``num_users``
            and ``num_items``. Each further argument needs a default; those that are
            numbers, text or booleans become the model's settings.
        **defaults: Settings to train it with unless others are given, such as ``lr``.

    Raises:
        InputError: If the name is a built-in model's, or the class does not fit.
    """
    if not isinstance(name, str) or not re.fullmatch(r'[\w-]+', name):
        raise InputError(f'Name a model in letters, digits, - and _, not {name!r}.')
    if name in BUILT_IN_MODELS:
        raise InputError(f'{name!r} is a built-in model. Choose another name.')
    if not (inspect.isclass(model_class) and issubclass(model_class, RankingModel)):
        raise InputError(f'Give a subclass of RankingModel, not {model_class!r}.')
    try:
        inspect.signature(model_class).bind(1, 1)
    except TypeError as error:
        raise InputError(
            f'{model_class.__name__} must take num_users and num_items, and have a '
            f'default for every other argument ({error}).'
        ) from None
    spec = ModelSpec(name, model_class, defaults)
    reserved = set(Settings.names()) - set(ModelSettings.names())
    if clashes := sorted(reserved & set(spec.arguments())):
        raise InputError(
            f'{clashes[0]} is a setting of the trainer. Give the argument of '
            f'{model_class.__name__} another name.'
        )
    refuse_unknown(defaults, [*sorted(reserved), *spec.arguments()], 'setting')
    _registered[name] = spec


def model_names() -> list[str]:
    return [*BUILT_IN_MODELS, *_registered]


def registered_specs(settings: Settings | None = None) -> list[ModelSpec]:
    """All of them, or those that ``settings`` name as the model or as signals."""
    if settings is None:
        return list(_registered.values())
    names = [settings.model, *map(str.strip, (settings.signals or '').split(','))]
    return [_registered[name] for name in names if name in _registered]


def get_spec(name: str, preset: str, or_other: bool = False) -> ModelSpec:
    """With ``or_other``, a model that lacks the preset comes under the one it has."""
    refuse_unknown([name], model_names(), 'model')
    specs = [s for s in (*declared('SPECS'), *_registered.values()) if s.name == name]
    for spec in specs:
        if preset in spec.presets:
            return spec.under(preset)
    if or_other:
        return specs[0]
    cause = 'is not from the paper' if preset == 'paper' else f'has no preset {preset}'
    raise InputError(f'{name} {cause}. Use the preset fast.')


def spec_for(settings: Settings, traits: Collection[str] = ()) -> ModelSpec:
    """The spec for some settings, on data that has some traits."""
    spec = get_spec(settings.model, settings.preset)
    return spec.specialise(settings.to_dict(), traits) or spec


def extra_settings(name: Any) -> dict[str, Any]:
    """A registered model's settings that no flag declares, with their defaults."""
    arguments = _registered[name].arguments() if name in list(_registered) else {}
    declared_names = (*Settings.names(), *FEATURE_SIZES)
    return {
        k: v for k, v in arguments.items() if v is not None and k not in declared_names
    }


def setting_names() -> list[str]:
    extra = [name for model in _registered for name in extra_settings(model)]
    return [*Settings.names(), *extra]


@cache
def declared(kind: str, *packages: str) -> list[Any]:
    """The ``SPECS``, or the ``SIGNALS``, of all files of some packages."""
    found: list[Any] = []
    for name in packages or _PACKAGES:
        package = import_module(f'pyg_recdcl.{name}')
        for entry in pkgutil.iter_modules(package.__path__):
            found += getattr(
                import_module(f'{package.__name__}.{entry.name}'), kind, []
            )
    return found
