"""The promised interface. ``interface.txt`` may gain names and optional arguments,
and never loses any. Run this file as a script to write it anew, and read the diff.
"""

import importlib
import inspect
from pathlib import Path

import typer

from pyg_recdcl.cli import app

PINNED = Path(__file__).with_name('interface.txt')
PACKAGES = [
    '',
    '.io',
    '.data',
    '.datasets',
    '.loader',
    '.nn',
    '.nn.encoders',
    '.nn.losses',
    '.nn.models',
    '.nn.scorers',
    '.evaluation',
    '.training',
    '.serving',
    '.experiments',
    '.errors',
]


def signature(name, function):
    """Without annotations, whose text differs between versions of the libraries."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return f'{name}{inspect.Signature(bare)}'


def members(cls, owner):
    """Overrides have no docstring, and are pinned where they are declared."""
    for name, member in vars(cls).items():
        if name == '__init__' and owner.__init__ is not member:
            continue
        is_entry = name in ('__init__', '__call__', 'forward')
        is_ours = not name.startswith(('_', 'set_'))
        if is_ours and isinstance(member, property) and member.__doc__:
            yield f'{owner.__name__}.{name}'
        elif inspect.isroutine(member) and (is_entry or (is_ours and member.__doc__)):
            yield signature(f'{owner.__name__}.{name}', getattr(cls, name))


def interface():
    packages = [importlib.import_module(f'pyg_recdcl{suffix}') for suffix in PACKAGES]
    public = {getattr(p, name) for p in packages for name in p.__all__}
    for package in packages:
        yield f'{package.__name__}: {" ".join(sorted(package.__all__))}'
        for name in package.__all__:
            thing = getattr(package, name)
            if not inspect.isclass(thing):
                yield signature(name, thing)
            for cls in getattr(thing, '__mro__', []):
                if cls in public:  # Its inner bases are pinned under its name.
                    owner = cls
                if cls.__module__.startswith('pyg_recdcl') and cls.__name__[0] != '_':
                    yield from members(cls, owner)
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        yield f'recdcl {name}: {" ".join(sorted(f for f in flags if f[0] == "-"))}'


def test_nothing_promised_has_changed_and_nothing_is_public_by_accident():
    assert sorted(set(interface())) == PINNED.read_text().splitlines()


if __name__ == '__main__':
    PINNED.write_text('\n'.join(sorted(set(interface()))) + '\n')
