"""Released names that have moved or changed. They all keep working, from here."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For a package, the names that it exported and where they are now.
MOVED_NAMES = {
    'nn.models': {
        'EASE': 'models.solved.ease',
        'FastRecDCL': 'models.earlier.default',
        'HybridRecDCL': 'models.earlier.hybrid',
        'IALS': 'models.solved.ials',
        'ItemKNN': 'models.solved.itemknn',
        'Pop': 'models.solved.pop',
    },
    'training': {'across_processes': 'distributed.launch'},
}
# The modules that hold public classes, or the types that their methods take.
MOVED_MODULES = {
    'io.item_table': 'io.items.table',
    'models.blended': 'models.earlier.blended',
    'models.default': 'models.earlier.default',
    'models.ease': 'models.solved.ease',
    'models.graph_filter': 'models.solved.graph_filter',
    'models.hybrid': 'models.earlier.hybrid',
    'models.ials': 'models.solved.ials',
    'models.itemknn': 'models.solved.itemknn',
    'models.pop': 'models.solved.pop',
    'models.projection': 'models.solved.projection',
    'models.sparse_ease': 'models.solved.sparse_ease',
    'nn.kernels': 'ops',
    'nn.kernels.sparse': 'ops.sparse',
    'nn.models.ease': 'models.solved.ease',
    'nn.models.fast': 'models.earlier.default',
    'nn.models.hybrid': 'models.earlier.hybrid',
    'nn.models.ials': 'models.solved.ials',
    'nn.models.itemknn': 'models.solved.itemknn',
    'nn.models.pop': 'models.solved.pop',
    'serving.engine': 'serving.query.engine',
    'training.distributed': 'distributed.launch',
    'training.settings': 'settings',
}
# Members of models and encoders.
RENAMED_MEMBERS = {
    'calibrate_by_popularity': 'scale_by_popularity',
    'calibration_grid': 'blend_grid',
    'has_start': 'has_solved_base',
    'inherit': 'warm_start',
    'links': 'weight_matrix',
    'register_calibration': 'register_blend_weights',
    'start_scorer': 'base_scorer',
    'sweep': 'iterate',
}


def moved_names(package: str) -> Callable[[str], Any]:
    """Returns a package's ``__getattr__``."""
    homes = MOVED_NAMES[package.removeprefix('pyg_recdcl.')]

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f'module {package!r} has no attribute {name!r}')
        return getattr(import_module(f'pyg_recdcl.{homes[name]}'), name)

    return get


class MovedModules(MetaPathFinder, Loader):
    """Imports a module under the name that it had."""

    def find_spec(self, fullname: str, *_: Any) -> ModuleSpec | None:  # type: ignore[override]
        package, _dot, name = fullname.partition('.')
        is_moved = package == 'pyg_recdcl' and name in MOVED_MODULES
        return ModuleSpec(fullname, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        home = MOVED_MODULES[module.__name__.removeprefix('pyg_recdcl.')]
        sys.modules[module.__name__] = import_module(f'pyg_recdcl.{home}')


class _ReleasedMembers:
    """Gives a class each renamed member under both names. A subclass may define,
    call or set either."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for old, new in RENAMED_MEMBERS.items():
            if new in vars(cls):
                setattr(cls, old, vars(cls)[new])
            elif old in vars(cls) and hasattr(cls, new):
                setattr(cls, new, vars(cls)[old])

    def __setattr__(self, name: str, value: Any) -> None:
        for names in RENAMED_MEMBERS.items():
            if name in names and hasattr(type(self), names[1]):
                vars(self).update(dict.fromkeys(names, value))
                return
        super().__setattr__(name, value)
