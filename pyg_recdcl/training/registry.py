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
    """

    path: str
    defaults: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)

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
            if parameter.default is not parameter.empty and name not in self.fixed
        }


MODELS = {
    'recdcl': Entry('recdcl.RecDCL'),
}
