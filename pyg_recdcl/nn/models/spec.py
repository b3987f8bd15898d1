"""How a model is built and tuned, so that no other file needs to know the model."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pyg_recdcl.nn.models.base import RankingModel

PRESETS = ('fast', 'paper')
# The first changes no result, and the second chooses among specs.
_NO_SETTINGS = ('propagation', 'preset')
PAPER_L2 = {'weight_decay': 1e-6}  # The default of the paper's code.


@dataclass(frozen=True)
class FastPreset:
    """What our presets add to a model.

    Attributes:
        sized: Defaults that follow from the numbers of users, items and training
            pairs.
        searched: The settings that are found on validation data, unless given.
        tune: Finds them. It takes a ``SearchContext`` and returns them by name.
        search_users: The most users that a trial is validated on.
        finish: Changes a model that has just been built.
    """

    sized: Callable[[int, int, int], dict[str, Any]] = lambda *size: {}
    searched: tuple[str, ...] = ()
    tune: Callable[[Any], dict[str, Any]] = lambda context: {}
    search_users: int = 30_000
    finish: Callable[[Any], None] = lambda model: None


@dataclass(frozen=True)
class ModelSpec:
    """How to build and train a model by name. The model's settings are the arguments
    of its class, with their types and defaults.

    Attributes:
        name: What the setting ``model`` calls it.
        model_class: Takes the numbers of users and of items, and the settings.
        defaults: Settings that differ from the class's and the trainer's defaults.
        fixed: Arguments that make this variant of the class.
        presets: The presets that this spec serves.
        fast: Our additions, which the preset ``paper`` leaves out.
        by_dataset: The paper's settings for a dataset, where they are not the defaults.
        grids: The values that the paper tries for the model's own settings.
        specialise: Given the settings and the data's traits (``'times'``,
            ``'amounts'``, ``'repeats'``, ``'sessions'``, ``'features'``, and
            ``'text'`` for sparse ones), another spec to use in this one's place.
        ignored: Settings that may be given, and do nothing.
    """

    name: str
    model_class: type[RankingModel]
    defaults: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    presets: tuple[str, ...] = PRESETS
    fast: FastPreset = field(default_factory=FastPreset)
    by_dataset: Mapping[str | None, dict[str, Any]] = field(default_factory=dict)
    grids: dict[str, list] = field(default_factory=dict)
    specialise: Callable[[Mapping[str, Any], Collection[str]], 'ModelSpec | None'] = (
        lambda settings, traits: None
    )
    ignored: Collection[str] = ()

    def under(self, preset: str) -> 'ModelSpec':
        return replace(self, fast=FastPreset()) if preset == 'paper' else self

    def arguments(self) -> dict[str, Any]:
        """The model's settings, with the defaults of its class."""
        return {
            name: parameter.default
            for owner in reversed(_argument_owners(self.model_class))
            for name, parameter in inspect.signature(owner).parameters.items()
            if _is_setting(parameter) and name not in self.fixed
        }

    def build(
        self, num_users: int, num_items: int, settings: Mapping[str, Any]
    ) -> RankingModel:
        """Builds the model, and ignores the settings that are not its arguments."""
        given = {name: settings.get(name) for name in self.arguments()}
        arguments = {name: value for name, value in given.items() if value is not None}
        model = self.model_class(num_users, num_items, **self.fixed, **arguments)
        self.fast.finish(model)
        return model


def _is_setting(parameter: inspect.Parameter) -> bool:
    optional = float | None, int | None, bool | None
    is_optional_number = parameter.annotation in optional and parameter.default is None
    is_value = is_optional_number or isinstance(parameter.default, int | float | str)
    return is_value and parameter.name not in _NO_SETTINGS


def _argument_owners(model_class: type) -> list[type]:
    """The class, and those that it hands its ``**keywords`` on to: its base classes,
    and at last its ``loss_class``."""
    owners = []
    for owner in model_class.__mro__:
        if owner is RankingModel:
            break
        owners.append(owner)
        parameters = inspect.signature(owner).parameters.values()
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
        if 'loss_class' in vars(owner):
            return [*owners, *_argument_owners(vars(owner)['loss_class'])]
    return owners
