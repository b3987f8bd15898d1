"""What a run will do, settled before anything is trained."""

from dataclasses import dataclass, replace
from typing import Any

from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.pipeline.presets import make_settings, resolve
from pyg_recdcl.pipeline.reports import DataReport, SplitReport
from pyg_recdcl.pipeline.sources import Source
from pyg_recdcl.pipeline.splitting import split_table
from pyg_recdcl.settings import Settings


@dataclass(frozen=True)
class Plan:
    """The split data, the settings that its size decides, and a report of both."""

    data: InteractionData
    settings: Settings
    given: dict[str, Any]
    report: DataReport

    def introduction(self) -> list[str]:
        split = self.report['split']
        lines = [
            f'{self.counts()}; {split["method"]} split: {split["train"]:,} train, '
            f'{split["valid"]:,} valid, {split["test"]:,} test.'
        ]
        if not split['valid']:
            lines.append(
                'There are no validation pairs, so training cannot stop early.'
            )
        return lines

    def counts(self) -> str:
        text = '{users:,} users, {items:,} items, {interactions:,} interactions'
        return text.format(**self.report)


def make_plan(source: Source, given: dict[str, Any]) -> Plan:
    asked, table = resolve(given, source.dataset), source.table
    method = source.usual_split if asked.split == 'auto' else asked.split
    data = split_table(table, method, asked.seed)
    sizes = data.part_sizes()
    settings = resolve(given, source.dataset, (*data.shape, sizes['train']))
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
        dropped=table.report.dropped,
        notes=table.report.notes,
    )
    checked = make_settings(given).to_dict()
    given = {k: checked[k] for k, value in given.items() if value is not None}
    return Plan(data, replace(settings, split=method), given, report)
