"""What a run says about itself. These are dictionaries, so they are stored as JSON."""

import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NotRequired, TypeAlias, TypedDict

from pyg_recdcl import __version__
from pyg_recdcl.evaluation.review import Review
from pyg_recdcl.nn.held_out import SignalReport
from pyg_recdcl.settings import DESIGN, PRESENT_DESIGN

Scores: TypeAlias = dict[str, float]  # Such as {'recall@20': 0.15}.


class SplitReport(TypedDict):
    method: str
    train: int
    valid: int
    test: int


class DataReport(TypedDict):
    """What a result must carry for anyone to tell which data it is about."""

    dataset: str | None
    users: int
    items: int
    interactions: int
    checksum: str
    split: SplitReport
    read_options: dict[str, Any]
    dropped: dict[str, int]
    notes: list[str]
    details: NotRequired[dict[str, str]]
    item_table: NotRequired[dict[str, Any]]


class TrainingReport(TypedDict):
    steps: int
    seconds: float
    best_epoch: float
    stopped_by: str | None
    search_cut_short: bool
    device: str
    precision: str


class BaselineReport(TypedDict):
    valid: Scores | None
    test: Scores | None


class UpdateReport(TypedDict):
    """What one update added."""

    users: int
    items: int
    interactions: int
    epochs: int


class Report(TrainingReport):
    data: DataReport
    valid: Scores | None
    test: Scores | None
    versions: dict[str, str]
    parts: NotRequired[dict[str, SignalReport]]
    ranker: NotRequired[dict[str, str]]
    test_users: NotRequired[int]
    test_by_items: NotRequired[dict[str, dict[str, float]]]
    baselines: NotRequired[dict[str, BaselineReport]]
    review: NotRequired[Review]
    train_on_valid: NotRequired[TrainingReport]
    refit: NotRequired[TrainingReport]
    updates: NotRequired[list[UpdateReport]]
    settings: NotRequired[dict[str, Any]]


def versions() -> dict[str, str]:
    return {
        'pyg-recdcl': __version__,
        'python': platform.python_version(),
        **{name: version(name) for name in ('torch', 'torch-geometric')},
    }


def total_seconds(report: Mapping[str, Any]) -> float:
    """The time that the search and the training of the tested model took."""
    return report['seconds'] + report.get('train_on_valid', {}).get('seconds', 0)


@contextmanager
def counted_as_training(report: Report) -> Iterator[None]:
    """Adds to the report's seconds what a model learns outside its run."""
    started = time.monotonic()
    yield
    report['seconds'] = round(report['seconds'] + time.monotonic() - started, 2)


def metric_of_gains(report: Mapping[str, Any]) -> str:
    """The score by which the gains of the report's ``parts`` were measured."""
    settings = report['settings']
    return 'both@20' if settings.get(DESIGN) == PRESENT_DESIGN else settings['metric']
