"""What a run will do, settled before anything is trained."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from torch import Tensor

from pyg_recdcl._options import spell
from pyg_recdcl._pairs import VALID
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.io.interactions.events import IDENTITY
from pyg_recdcl.io.interactions.sessions import has_sessions_as_users
from pyg_recdcl.io.schema import Schema
from pyg_recdcl.models.hooks import has_own_encoder, reads_user_features
from pyg_recdcl.models.registry import spec_for
from pyg_recdcl.nn.models.base import has_loss, require_only_pairs
from pyg_recdcl.pipeline.cuts import Cut
from pyg_recdcl.pipeline.fit.horizon import check_horizon
from pyg_recdcl.pipeline.fit.memory import (
    check_memory,
    narrowed_to_fit,
)
from pyg_recdcl.pipeline.fit.splitting import split_source
from pyg_recdcl.pipeline.inputs.side_tables import with_other_relations
from pyg_recdcl.pipeline.inputs.sources import Source
from pyg_recdcl.pipeline.presets import build_model, make_settings, resolve
from pyg_recdcl.pipeline.reports import DataReport, SplitReport
from pyg_recdcl.pipeline.strangers import STRANGERS_COUNT
from pyg_recdcl.settings import KEPT_IF_UNSET, SETTLED_AT_START, Settings
from pyg_recdcl.training.fingerprint import digest
from pyg_recdcl.training.hardware import choose_device


@dataclass(frozen=True)
class Plan:
    """The split data, the settings that its size decides, and a report of both.

    Attributes:
        data: All events, in their parts.
        first_cut: The training part, with the validation part as targets.
        settings: All settings. Those that a search is to find are :obj:`None`.
        given: The settings that the user gave.
    """

    data: InteractionData
    first_cut: Cut
    settings: Settings
    given: dict[str, Any]
    report: DataReport
    schema: Schema

    def introduction(self) -> list[str]:
        split = self.report['split']
        lines = [
            f'{self.counts()}; {split["method"]} split: {split["train"]:,} train, '
            f'{split["valid"]:,} valid, {split["test"]:,} test.'
        ]
        if split['method'] == 'last':
            lines.append(
                "Each user's last visit is the test, and the one before it validation."
            )
        elif self.data.clock is Clock.TIME:
            lines += _describe_periods(self.data)
        if self.first_cut.queries is not None:
            lines.append(STRANGERS_COUNT)
        if not split['valid']:
            lines.append(
                'There are no validation pairs, so training cannot stop early.'
            )
        return lines

    def fingerprint(self) -> dict[str, Any]:
        """What a checkpoint records of the data, to refuse resuming on any other."""
        columns, users = self.data.columns, self.data.user_features
        digests = [digest(columns[n]) for n in sorted(columns.keys() - set(IDENTITY))]
        return ({} if users is None else {'the user table': users.checksum()}) | {
            'the data': f'{self.counts()} (checksum {self.report["checksum"]})',
            'the checksum of the times and amounts': digest(' '.join(digests)),
        }

    def counts(self) -> str:
        text = '{users:,} users, {items:,} items, {interactions:,} interactions'
        return text.format(**self.report)


def make_plan(
    source: Source,
    given: dict[str, Any],
    shift: int = 0,
    resumed: Mapping[str, Any] | None = None,
    group: ProcessGroup = SINGLE_PROCESS,
) -> Plan:
    """Splits a source and resolves the settings. With ``shift``, a split by time ends
    so many periods earlier. ``resumed`` is the fingerprint of a run to resume."""
    asked, table = make_settings(given), source.table
    data, method = split_source(source, asked, shift)
    cut, sizes = Cut(data.as_of(VALID), VALID), data.part_sizes()
    # The model is sized from the training data only.
    size = (*cut.data.shape, cut.graph[RATES].edge_index.size(1))
    settled = _settled(given, asked, resumed or {})
    has_sessions = cut.queries is not None or has_sessions_as_users(table.report)
    traits = data.traits | ({'sessions'} if has_sessions else set())
    settings = resolve(settled, source.dataset, size, traits)
    if resumed:
        unasked = [name for name in KEPT_IF_UNSET if getattr(asked, name) is None]
        kept: dict[str, Any] = {name: resumed.get(name) for name in unasked}
        settings = replace(settings, **kept)
    spec = spec_for(settings)
    of_data = {k: v for k, v in data.feature_sizes.items() if k in spec.arguments()}
    settings = replace(settings, extra=settings.extra | of_data)
    if settled.get('embedding_dim') is None and 'embedding_dim' in spec.fast.sized(
        *size
    ):
        narrow = narrowed_to_fit(settings, data.shape, sizes['train'], group)
        if narrow != settings:
            table.report.notes.append(
                f'To fit in memory, embedding_dim is {narrow.embedding_dim} and not '
                f'{settings.embedding_dim}.'
            )
        settings = narrow
    if source.graph and has_own_encoder(
        build_model(settings, *size[:2], device='meta')
    ):
        data = with_other_relations(data, source)
        cut = Cut(data.as_of(VALID), VALID)
    if 'features' in data.traits and not spec.model_class.reads_features:
        table.report.notes.append(f'The model {settings.model} uses no item features.')
    table.report.notes += _user_notes(settings, cut)
    if asked.amount_power and 'amounts' not in data.traits:
        raise InputError(
            'amount_power (--amount-power) needs amounts. Give --weight-col.'
        )
    for name in spec.ignored:
        if given.get(name) is not None:
            table.report.notes.append(
                f'{spell(name)} has no effect on this blend of signals.'
            )
    report = DataReport(
        dataset=source.dataset,
        users=len(table.users),
        items=len(table.items),
        interactions=len(table),
        checksum=table.checksum(),
        split=SplitReport(
            method=method,
            train=sizes['train'],
            valid=sizes['valid'],
            test=sizes['test'],
        ),
        read_options=source.read_options,
        details=table.report.details,
        dropped=table.report.dropped,
        notes=table.report.notes,
    )
    if source.catalogue is not None:
        report['item_table'] = source.catalogue.summary
    check_horizon(settings, data)
    checked = asked.to_dict()
    given = {k: checked[k] for k, value in given.items() if value is not None}
    return Plan(
        data, cut, replace(settings, split=method), given, report, source.schema
    )


def check_run(settings: Settings, data: InteractionData, group: ProcessGroup) -> None:
    """Refuses a run that could not be finished."""
    model_class = spec_for(settings).model_class
    if group.size > 1 and has_loss(model_class):
        require_only_pairs(model_class, 'be shared among processes')
        if (settings.embedding_dim or 0) < group.size:
            raise InputError(
                f'{group.size} processes need an embedding_dim of at least that.'
            )
    if settings.fan_outs:
        require_only_pairs(model_class, 'train on sampled neighbours')
        if settings.num_layers is None:
            raise InputError(
                f'The model {settings.model} has no graph layers, so it takes no '
                'num_neighbors (--num-neighbors). Leave it out, or give --preset paper.'
            )
        if len(settings.fan_outs) != settings.num_layers:
            raise InputError(
                f'num_neighbors (--num-neighbors) needs a number for each of the '
                f'{settings.num_layers} layers, but has {len(settings.fan_outs)}.'
            )
    device = choose_device(settings.device)
    if group.size > 1 and device.type == 'mps':
        raise InputError('Processes cannot share a model on mps. Give --device cpu.')
    check_memory(settings, data.shape, data.part_sizes()['train'], device)


def _user_notes(settings: Settings, cut: Cut) -> list[str]:
    if cut.data.user_features is None:
        return []
    if not cut.graph.segments:
        return ['No two users with events share a value of the user table.']
    if not reads_user_features(build_model(settings, *cut.data.shape, device='meta')):
        return ['This model uses user features only for users without events.']
    return []


def _settled(
    given: dict[str, Any], asked: Settings, resumed: Mapping[str, Any]
) -> dict[str, Any]:
    """A resumed run keeps the sizes that were chosen when it began."""
    if (resumed.get('model'), resumed.get('preset')) != (asked.model, 'fast'):
        return given
    return given | {
        name: resumed.get(name) for name in SETTLED_AT_START if given.get(name) is None
    }


def _describe_periods(data: InteractionData) -> list[str]:
    def moment(time: Tensor) -> str:
        if not EARLIEST_SECONDS <= float(time) < 50 * EARLIEST_SECONDS:
            return f'{float(time):g}'
        return f'{datetime.fromtimestamp(float(time), UTC):%Y-%m-%d}'

    time = data.columns['time']
    starts = [
        f'{label} from {moment(time[data.part == part].min())}'
        for part, label in enumerate(['training', 'validation', 'the test'])
        if (data.part == part).any()
    ]
    periods = f'{", ".join(starts)}, to {moment(time.max())}'
    return [f'Times are used (--no-time turns that off): {periods}.']
