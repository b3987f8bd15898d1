"""What Zhang et al. (WWW 2024) report. Each model's figures are in its spec."""

from pyg_recdcl.models.registry import get_spec

# The grids that the paper searches for every model.
GRIDS: dict[str, list] = {
    'embedding_dim': [32, 64, 128, 256, 512, 1024, 2048],
    'batch_size': [128, 256, 512, 1024, 2048, 4096],
}


def reported(label: str, model: str, dataset: str | None) -> tuple[float, float] | None:
    """The paper's Recall@20 and NDCG@20 as fractions, if it has a row of this label.
    Its Food and Game are other data than ours, so they are left out."""
    figures = get_spec(model, 'paper', or_other=True).reported.get(label, {})
    if dataset not in figures:
        return None
    recall, ndcg = figures[dataset]
    return recall / 100, ndcg / 100
