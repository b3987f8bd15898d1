"""All that the package knows of earlier releases. :func:`upgrade` gives what they
stored the form that ``storage.py`` writes today. docs/formats.md lists the steps."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from itertools import takewhile
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl._pairs import PART_NAMES
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.io.items.columns import title_rank
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.models.fixed_blend import WEIGHTS
from pyg_recdcl.models.registry import spec_for
from pyg_recdcl.pipeline.presets import make_settings, resolve

Tensors = dict[str, Tensor]

_ADDED_ENTRIES = {
    'features': None,
    'has_catalogue': False,
    'keeps_numbers': False,
}
# Flags that stood for a clock. The first that is set decides.
_CLOCK_FLAGS = {
    'has_only_order': 'order',
    'counts_steps': 'visits',
    'is_chronological': 'time',
}
# The tensors of the first design of our models, and their names in a FixedBlend.
_RENAMED_PREFIXES = {
    'calibration': WEIGHTS,
    'start.': 'ials.',
    'links.': 'projection.',
    'encoder.': 'lightgcn.',
    'items.': 'ease.',
    'signals.ials.ials.': 'ials.',
    'signals.ease.ease.': 'ease.',
    'signals.text.neighbors.': 'text.',
    'signals.graph-filter.model.': 'graph_filter.',
    'signals.low-rank-text.': 'low_rank_text.',
    'signals.encoder.model.encoder.': 'inductive.',
}
# The settings that mean the same to both designs.
_LASTING_SETTINGS = ('model', 'preset', 'split', 'refit', 'seed', 'embedding_dim')
_PAPER_LOSS_SETTINGS = ('alpha', 'beta', 'gamma', 'tau', 'uibt_weight', 'uuii_diagonal')


def upgrade(tensors: Tensors, info: dict[str, Any]) -> tuple[Tensors, dict[str, Any]]:
    """Returns a save of any release in today's form, and changes neither argument."""
    info = _ADDED_ENTRIES | info
    tensors = _unpack(tensors, info.pop('packed', {}))
    settings = info['settings'] = _without(info['settings'], 'design')
    if 'pairs/train' in tensors:
        tensors = _pairs_as_events(tensors)
    if 'clock' not in info:
        clocks = [clock for flag, clock in _CLOCK_FLAGS.items() if info.get(flag)]
        info['clock'] = clocks[0] if clocks else 'none'
    if 'update_state' not in info:
        info['update_state'] = _update_state_from_report(info)
        info['report'] = _without(info['report'], 'standings')
    if 'schema' not in info:
        info['schema'] = _schema_from_report(info['report']['data'])
    if info['features'] and 'texts' not in info['features']:
        info['features'] = info['features'] | _item_cells(info['features'])
    if not info.get('given'):
        info['given'] = _infer_given(settings, info['report']['data'])
    if _has_plain_softmax(settings):
        for entry in ('settings', 'given'):
            info[entry] = _without(info[entry], *_PAPER_LOSS_SETTINGS)
    if _is_ours(settings):
        info['given'] = earlier_default(settings) | info['given']
        # These once chose a model with a LightGCN encoder, or had no effect.
        unused = [] if 'link_weight' in settings else ['link_weight']
        info['given'] = _without(info['given'], 'num_layers', 'num_neighbors', *unused)
    if _is_ours(settings) and 'weights/calibration' in tensors:
        tensors = _as_fixed_blend(tensors)
        info['report'] = info['report'] | {'gains_metric': settings['metric']}
    return tensors, info


def can_resume(fingerprint: Mapping[str, Any]) -> bool:
    """Whether a checkpoint is of a model that can still be trained. The first design
    of our models cannot. Release 0.2 wrote ``reads events``, and 0.3 ``design`` too."""
    if _has_plain_softmax(fingerprint):
        return False
    design = fingerprint.get('design', 1 if 'reads events' in fingerprint else 2)
    return not _is_ours(fingerprint) or (
        design == 2 and bool(fingerprint.get('signals'))
    )


def earlier_default(settings: Mapping[str, Any]) -> dict[str, str]:
    """Up to release 0.3, a run that named no model was one of ``recdcl``. This returns
    the setting that keeps a stored run at that model, if it is one."""
    is_it = (settings.get('model'), settings.get('preset')) == ('recdcl', 'fast')
    return {'model': 'recdcl'} if is_it else {}


def _is_ours(settings: Mapping[str, Any]) -> bool:
    is_fast = settings.get('preset') == 'fast'
    return is_fast and settings.get('model') in ('recdcl', 'recdcl-hybrid')


def _has_plain_softmax(settings: Mapping[str, Any]) -> bool:
    """Up to release 0.3, this objective was another loss than the tuned one. The
    settings of the paper's loss were stored beside it, and had no effect."""
    return settings.get('objective') == 'softmax' and settings.get('tau') is not None


def _without(values: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}


def _as_fixed_blend(tensors: Tensors) -> Tensors:
    renamed = {}
    for key, value in tensors.items():
        section, name = key.split('/', 1)
        if section not in ('weights', 'evaluated'):
            renamed[key] = value
        elif old := next(filter(name.startswith, _RENAMED_PREFIXES), None):
            renamed[f'{section}/{_RENAMED_PREFIXES[old]}{name[len(old) :]}'] = value
    return renamed


def _pairs_as_events(tensors: Tensors) -> Tensors:
    """Release 0.1 stored a tensor of pairs for each part of the split."""
    keys = [f'pairs/{name}' for name in PART_NAMES]
    sizes = torch.tensor([tensors[key].size(1) for key in keys])
    return _without(tensors, *keys) | {
        'events/pairs': torch.cat([tensors[key] for key in keys], dim=1),
        'events/part': torch.repeat_interleave(sizes),
    }


def _schema_from_report(data: Mapping[str, Any]) -> dict[str, Any]:
    details = {} if data['dataset'] else data.get('details', {})
    return asdict(Schema.of(details, data.get('read_options', {})))


def _item_cells(info: dict[str, Any]) -> dict[str, Any]:
    """Of an item table's cells, release 0.2 stored only the titles, and 0.3 also the
    columns that filters use."""
    kinds, attributes = info['kinds'], info.get('attributes', {})
    ranks = {name: r for name in kinds if (r := title_rank(name)) is not None}
    column, texts = None, {}
    if ranks and info['titles'] is not None:
        column = min(sorted(ranks), key=ranks.__getitem__)
        if kinds[column] == 'text' and column not in attributes:
            texts[column] = [[title] if title else None for title in info['titles']]
    lost = [
        name
        for name, kind in kinds.items()
        if kind not in ('vector', 'ignored') and name not in attributes | texts
    ]
    return {
        'attributes': attributes,
        'texts': texts,
        'title_column': column,
        'filter_kinds': {},
        'lost': lost,
    }


def _update_state_from_report(info: Mapping[str, Any]) -> dict[str, Any]:
    """Up to release 0.3, it was added up from the reports of all updates."""
    report = info['report']
    updates = report.get('updates', [])
    unsolved = list(takewhile(lambda u: not u.get('is_full'), reversed(updates)))
    untrained = list(takewhile(lambda u: not u['epochs'], reversed(updates)))
    # Any of the users who were forgotten since may have been an untrained one.
    ever = report['data']['users'] + sum(u['users'] for u in updates)
    forgotten = max(0, ever - len(Vocabulary.from_json(info['users'])))
    return {
        'unsolved_events': sum(u.get('events', u['interactions']) for u in unsolved),
        'unsolved_items': sum(u['items'] for u in unsolved),
        'untrained_users': max(0, sum(u['users'] for u in untrained) - forgotten),
        'untrained_items': sum(u['items'] for u in untrained),
        'standings': report.get('standings', {}),
    }


def _infer_given(settings: dict[str, Any], data: Mapping[str, Any]) -> dict[str, Any]:
    """Release 0.1 did not record which settings the user gave. They are taken to be
    those that neither the preset nor the search would have filled in."""
    names = {name: settings[name] for name in ('model', 'preset')}
    size = data['users'], data['items'], data['split']['train']
    filled_in = resolve(names, data['dataset'], size).to_dict()
    searched = spec_for(make_settings(names)).fast.searched
    return names | {
        name: value
        for name, value in settings.items()
        if name not in searched and value != filled_in.get(name)
        if (name, value) != ('split', 'given')
        if name in _LASTING_SETTINGS or not _is_ours(settings)
    }


def _unpack(stored: Tensors, layouts: dict[str, dict[str, Any]]) -> Tensors:
    """Release 0.3 stored large tensors as parts, named ``NAME#PART``. ``layouts`` has
    the ``dtype`` and the ``shape`` of each."""
    tensors = {}
    packed: dict[str, Tensors] = defaultdict(dict)
    for key, tensor in stored.items():
        name, _, part = key.rpartition('#')
        if name in layouts:
            packed[name][part] = tensor
        else:
            tensors[key] = tensor
    return tensors | {n: _join_parts(p, **layouts[n]) for n, p in packed.items()}


def _join_parts(parts: Tensors, dtype: str, shape: list[int]) -> Tensor:
    """Takes the steps that docs/formats.md lists under "Packed tensors"."""
    values = parts['values'].to(getattr(torch, dtype))
    if 'offset' in parts:
        values = values + parts['offset'].to(values.dtype)
        values[parts['places']] = parts['outliers']
    if 'lengths' in parts:
        is_stored = torch.arange(shape[1]) < parts['lengths'][:, None]
        values = values.new_zeros(shape).masked_scatter_(is_stored, values)
    values = values.reshape(shape)
    if 'scale' in parts:
        values *= parts['scale']
        values[parts['rows']] = parts['exact']
    return values
