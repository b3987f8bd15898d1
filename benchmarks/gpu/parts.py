"""The parts by name, in the order in which they are best run."""

from benchmarks.gpu import ceilings, models, runs, steps

PARTS = {
    'ceilings': ceilings.PIECES,
    'models': models.PIECES,
    'steps': steps.PIECES,
    'beauty': runs.BEAUTY,
    'yelp': runs.YELP,
    'ablations': runs.ABLATIONS,
    'baselines': runs.BASELINE_RUNS,
}
