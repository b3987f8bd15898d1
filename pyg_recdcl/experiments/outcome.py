"""The result of one run, the file that keeps it, and digests of the code that made it.

A stored run is reused only while that code is unchanged.
"""

import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from torch import Tensor

from pyg_recdcl._atomic import atomic_path
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fit.journal import stored_fingerprint
from pyg_recdcl.store.upgrade import earlier_default
from pyg_recdcl.training.fingerprint import digest

FORMAT_VERSION = 1


@dataclass
class Outcome:
    """A run's record, and each test user's Recall@20 if it was tested."""

    record: dict[str, Any]
    user_recall: np.ndarray | None = None

    @property
    def valid_score(self) -> float:
        """A run that diverged before its first validation loses to every other."""
        valid = self.record['valid']
        return -1.0 if valid is None else valid[self.record['settings']['metric']]


@cache
def code_digest() -> str:
    """A digest of this package's files, which may change under one version number."""
    hasher = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob('*.py')):
        hasher.update(path.read_bytes().replace(b'\r\n', b'\n'))
    return hasher.hexdigest()[:8]


def write_outcome(path: Path, outcome: Outcome) -> None:
    recall = None if outcome.user_recall is None else outcome.user_recall.tolist()
    stored = {'format_version': FORMAT_VERSION, **outcome.record, 'user_recall': recall}
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(stored))


def read_outcome(path: Path) -> Outcome:
    try:
        record = json.loads(path.read_text())
        version, recall = record.pop('format_version'), record.pop('user_recall')
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f'{path} is damaged. Delete it to repeat that run.') from None
    if version > FORMAT_VERSION:
        raise InputError(f'{path} comes from a newer release. Upgrade pyg-recdcl.')
    return Outcome(record, None if recall is None else np.array(recall))


def default_of(folder: Path) -> dict[str, str]:
    """The model that naming none means for the runs in a folder, where that is not
    today's default. Runs of earlier releases lack the record's ``default``."""
    records = [read_outcome(path).record for path in folder.glob('recdcl-*.json')]
    if settled := [record['default'] for record in records if 'default' in record]:
        return settled[0]
    runs = [stored_fingerprint(path) or {} for path in folder.glob('recdcl-*/')]
    runs += [record['settings'] for record in records]
    return next(filter(None, map(earlier_default, runs)), {})


_INSTALLED = [Path(sysconfig.get_path(n)) for n in ('stdlib', 'purelib', 'platlib')]
# Python keeps these about a class, and none of them changes what it does.
_BOOKKEEPING = ('_abc_impl', '__abstractmethods__', '__doc__', '__firstlineno__')


def own_code_digest(model_class: type) -> str:
    """Covers the class, and the functions, classes and values that it refers to. An
    installed library counts by its version. The loaded code is read and not the files,
    since a notebook's classes have none."""
    parts = '\n'.join(_parts(model_class, {}))
    return hashlib.sha256(parts.encode()).hexdigest()[:12]


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, Tensor):
        yield digest(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif (library := _library_name(value)) is not None:
        yield library
    elif (members := _members(value)) is None:
        yield repr(value)
    elif id(value) not in seen:
        seen[id(value)] = value
        for member in members:
            yield from _parts(member, seen)


def _members(value: Any) -> list | None:
    """What decides the behaviour of a value, or None if its repr says it all."""
    match value:
        case CodeType():
            return [value.co_code, value.co_names, *value.co_consts]
        case FunctionType():
            used = sorted(_names(value.__code__) & value.__globals__.keys())
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = value.__defaults__, value.__kwdefaults__
            return [value.__code__, defaults, cells, *map(value.__globals__.get, used)]
        case type():
            own = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
            return [value.__bases__, own]
        case ModuleType():
            return [item for item in vars(value).items() if item[0][:2] != '__']
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget, value.fset]
        case partial():
            return [value.func, value.args, value.keywords]
        case dict():
            return list(value.items())
        case set() | frozenset():
            return sorted(value, key=repr)
        case list() | tuple():
            return list(value)
    return [type(value), vars(value)] if hasattr(value, '__dict__') else None


def _names(code: CodeType) -> set[str]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)


def _library_name(value: Any) -> str | None:
    """The name and version of a module, class or function that is not the user's."""
    if not isinstance(value, ModuleType | type | FunctionType):
        return None
    is_module = isinstance(value, ModuleType)
    name = (value.__name__ if is_module else value.__module__ or '').partition('.')[0]
    package = sys.modules.get(name)
    file = Path(getattr(package, '__file__', None) or '')
    is_installed = name != '__main__' and any(map(file.is_relative_to, _INSTALLED))
    if is_installed or name in ('pyg_recdcl', *sys.builtin_module_names):
        return f'{name} {getattr(package, "__version__", "")} {value.__name__}'
    return None
