"""The promised interface. ``interface.txt`` only gains lines, and each must hold for
good. Run this file as a script to add those of new names and arguments.
"""

import importlib
import inspect
import re
from itertools import takewhile
from pathlib import Path

import pytest
import torch
import typer

from pyg_recdcl._aliases import MOVED_MODULES
from pyg_recdcl.cli import app
from pyg_recdcl.nn.models import DirectAU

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
    '.reporting',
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


def parse(line):
    """What a line is about, and the names or the parameters that it promises."""
    if '(' in line:
        name, parameters = line[:-1].split('(', 1)
        return name, list(filter(None, re.split(r', (?![^()]*\))', parameters)))
    name, _, names = line.partition(': ')
    return name, set(names.split())


def holds(promised, present):
    """Parameters keep their order and defaults, and new ones are optional."""
    if isinstance(promised, set):
        return promised <= present

    def positional(parameters):
        return list(takewhile(lambda p: not p.startswith('*'), parameters))

    # A required parameter may become optional.
    present = [p.split('=')[0] if p.split('=')[0] in promised else p for p in present]
    added = set(present) - set(promised)
    return (
        set(promised) <= set(present)
        and positional(present)[: len(positional(promised))] == positional(promised)
        and all('=' in p or p.startswith('*') for p in added)
    )


def test_every_promise_holds():
    present = dict(map(parse, interface()))
    lines = PINNED.read_text().splitlines()
    promises = zip(lines, map(parse, lines))
    assert [
        line
        for line, (name, promised) in promises
        if name not in present or not holds(promised, present[name])
    ] == []


def test_nothing_is_public_by_accident():
    assert set(interface()) - set(PINNED.read_text().splitlines()) == set()


@pytest.mark.parametrize(
    ('now', 'expected'),
    [
        ('f(a, b=(1, 2), d=0, *, c=1, e=2)', True),
        ('f(a, d=0, b=(1, 2), *, c=1)', False),
        ('f(a, b=(1, 3), *, c=1)', False),
        ('f(a, b=(1, 2), *, c=1, e)', False),
        ('f(a, b=(1, 2))', False),
    ],
)
def test_a_break_is_noticed(now, expected):
    assert holds(parse('f(a, b=(1, 2), *, c=1)')[1], parse(now)[1]) == expected


@pytest.mark.parametrize(('old', 'new'), MOVED_MODULES.items())
def test_a_moved_module_has_both_names(old, new):
    modules = [importlib.import_module(f'pyg_recdcl.{name}') for name in (old, new)]
    assert modules[0] is modules[1]


def test_a_subclass_may_use_the_released_names_of_members():
    class Old(DirectAU):
        def __init__(self, num_users, num_items):
            super().__init__(num_users, num_items)
            self.calibration_grid = {'power': [0.5]}
            self.register_calibration(power=0.5)

        def inherit(self, previous, graph):
            super().inherit(previous, graph)
            self.encoder.weight.data *= 2

    model, previous = Old(2, 2), Old(2, 2)
    model.warm_start(previous, model.graph(torch.tensor([[0], [1]])))
    assert torch.equal(model.encoder.weight, 2 * previous.encoder.weight)
    assert model.blend_weights == {'power': model.calibrated('power')} == {'power': 0.5}


if __name__ == '__main__':
    lines = {*PINNED.read_text().splitlines(), *interface()}
    PINNED.write_text('\n'.join(sorted(lines)) + '\n')
