"""Imports that wait until they are needed."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from pyg_recdcl.errors import MissingExtraError


def lazy_exports(
    package: str, **names_by_module: list[str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Returns a package's ``__getattr__`` and ``__dir__``, so that importing the
    package does not cost the seconds that torch and pandas take."""
    homes = {name: home for home, names in names_by_module.items() for name in names}

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f'module {package!r} has no attribute {name!r}')
        return getattr(import_module(f'{package}.{homes[name]}'), name)

    return get, lambda: sorted(homes)


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split('.')[0]
        raise MissingExtraError(
            f'This needs {package}. Install the "{extra}" extra: '
            f'pip install ".[{extra}]" in a checkout of pyg-recdcl.'
        ) from error
