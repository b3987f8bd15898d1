"""What a run says about itself. These are dictionaries, so they are stored as JSON."""

import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NotRequired, TypeAlias, TypedDict

from pyg_recdcl import __version__
from pyg_recdcl.models.period_model import SignalReport

if TYPE_CHECKING:
    from pyg_recdcl.evaluation.review import Review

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


class Check(TypedDict):
    """How lists did on events that they had not seen.

    Attributes:
        users: The number of lists that were scored.
        recall: Recall@20 of the ``'model'``, and of each simple list by its name or
            of the model's ``'vectors'``.
    """

    users: int
    recall: dict[str, float]


class HorizonReport(TypedDict):
    """The scores of lists that are updated every ``span``, in the times' unit.

    Attributes:
        is_automatic: Whether the data chose the horizon.
    """

    span: float
    is_automatic: bool
    valid: Check | None
    test: Check | None


class UpdateReport(TypedDict):
    """What one update added. Earlier releases kept only the first four.

    Attributes:
        interactions: The number of new pairs.
        events: The number of new events.
        repeated: The number of events that the model held already.
        corrected: The number of held events that came again with other values.
        deferred: The number of events that began to wait for their time or purchase.
        is_full: Whether all rows were solved again.
        at: When the update was made.
        data_until: The time of the latest event.
        check: How the model did on the new events, before it learned them.
        precision: The precision of the further epochs, if there were any.
    """

    users: int
    items: int
    interactions: int
    epochs: int
    events: NotRequired[int]
    repeated: NotRequired[int]
    corrected: NotRequired[int]
    deferred: NotRequired[int]
    is_full: NotRequired[bool]
    at: NotRequired[str]
    data_until: NotRequired[float]
    check: NotRequired[Check]
    precision: NotRequired[str]


class Report(TrainingReport):
    data: DataReport
    valid: Scores | None
    test: Scores | None
    versions: dict[str, str]
    parts: NotRequired[dict[str, SignalReport]]
    ranker: NotRequired[dict[str, str]]
    vectors: NotRequired[Check]
    test_users: NotRequired[int]
    stranger_queries: NotRequired[dict[str, int]]
    test_by_items: NotRequired[dict[str, dict[str, float]]]
    baselines: NotRequired[dict[str, BaselineReport]]
    review: NotRequired['Review']
    train_on_valid: NotRequired[TrainingReport]
    refit: NotRequired[TrainingReport]
    trained_at: NotRequired[str]
    horizon: NotRequired[HorizonReport]
    updates: NotRequired[list[UpdateReport]]
    settings: NotRequired[dict[str, Any]]


def new_report(data: DataReport, training: TrainingReport) -> Report:
    """The report of a model that has just been trained, and has no scores yet."""
    return Report(
        data=data,
        valid=None,
        test=None,
        **training,
        versions={
            'pyg-recdcl': __version__,
            'python': platform.python_version(),
            **{name: version(name) for name in ('torch', 'torch-geometric')},
        },
        trained_at=present_time(),
    )


def present_time() -> str:
    return datetime.now(UTC).isoformat(timespec='seconds')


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
    return report.get('gains_metric', 'both@20')
