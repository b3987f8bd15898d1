"""Imports that wait until they are needed."""

import gc
import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from pyg_recdcl.errors import MissingExtraError


def lazy_exports(
    package: str,
    elsewhere: dict[str, str] | None = None,
    **names_by_module: list[str],
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Returns a package's ``__getattr__`` and ``__dir__``, so that importing the
    package does not cost the seconds that torch and pandas take. ``elsewhere`` maps
    the names that other packages define to their modules."""
    homes = dict(elsewhere or {})
    for module, names in names_by_module.items():
        homes |= dict.fromkeys(names, f'{package}.{module}')

    def get(name: str) -> Any:
        if name in homes:
            return getattr(import_module(homes[name]), name)
        if name in names_by_module:
            return import_module(f'{package}.{name}')
        raise AttributeError(f'module {package!r} has no attribute {name!r}')

    return get, lambda: sorted({*homes, *import_module(package).__all__})


def import_pyg_quickly() -> None:
    """Imports PyG for a command, whose process is its own. The import makes a million
    objects that live to the end, and a quick command would spend a quarter of its time
    on the garbage collector's searches of them."""
    if 'torch' in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        import_module('torch_geometric')
    finally:
        gc.freeze()
        gc.enable()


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
