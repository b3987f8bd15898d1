"""Comparisons, ablations, tuning, and their pictures."""

from pyg_recdcl.experiments.comparison import ablate, compare
from pyg_recdcl.experiments.paper import two_point_solutions
from pyg_recdcl.experiments.plots import (
    plot_cross_correlation,
    plot_learning_curves,
    plot_replay,
    plot_sensitivity,
    plot_two_points,
)
from pyg_recdcl.experiments.replaying import replay
from pyg_recdcl.experiments.tables import format_table
from pyg_recdcl.experiments.tuning import tune

__all__ = [
    'ablate',
    'compare',
    'format_table',
    'plot_cross_correlation',
    'plot_learning_curves',
    'plot_replay',
    'plot_sensitivity',
    'plot_two_points',
    'replay',
    'tune',
    'two_point_solutions',
]
