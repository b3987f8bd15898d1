"""Id vocabularies, tables as graphs, and transforms."""

from pyg_recdcl.data.convert import to_graph, to_table
from pyg_recdcl.data.degrees import AddDegrees
from pyg_recdcl.data.splits import (
    GivenSplit,
    LeaveOneOutSplit,
    PerUserSplit,
    TimeSplit,
    check_split,
)
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.data.transforms import AmountWeight, KCore, RecencyWeight
from pyg_recdcl.data.vocabulary import Vocabulary

__all__ = [
    'AddDegrees',
    'AmountWeight',
    'GivenSplit',
    'KCore',
    'LeaveOneOutSplit',
    'PerUserSplit',
    'RecencyWeight',
    'StoredGraph',
    'TimeSplit',
    'Vocabulary',
    'check_split',
    'to_graph',
    'to_table',
]
