from typing import Any

from pyg_recdcl.cli import experiment, flags
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.settings import Settings


@flags.with_options(flags.RUN_PANELS, without=['model', 'seed', 'refit'])
def ablate(
    source: flags.Source,
    seeds: experiment.Seeds = None,
    out: experiment.Out = None,
    valid: flags.Valid = None,
    test: flags.Test = None,
    overwrite: flags.Overwrite = False,
    root: flags.Root = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Compare the seven combinations of the terms in the paper's loss.

    Here the preset defaults to paper.
    """
    from pyg_recdcl import experiments

    out = experiment.folder_for('ablate', source, out, overwrite)
    table = experiments.ablate(
        source,
        experiment.parse_seeds(seeds),
        out=out,
        verbose=not quiet,
        valid=valid,
        test=test,
        root=root,
        **flags.pick(options, Settings, ReadOptions),
    )
    experiment.report_comparison(table, out, as_json)
