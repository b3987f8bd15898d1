"""What Zhang et al. (WWW 2024) report: Recall@20 and NDCG@20, in percent."""

# The paper's Food and Game are other data than ours, so they are left out.
DATASETS = ('beauty', 'yelp')

# Each model's best size between 32 and 2048, in the order of DATASETS.
RESULTS = {
    'pop': ((3.25, 1.31), (1.58, 0.96)),
    'bpr-mf': ((14.12, 6.62), (6.92, 4.29)),
    'neumf': ((7.66, 3.46), (6.01, 3.63)),
    'mult-vae': ((11.37, 5.46), (9.51, 5.84)),
    'recvae': ((12.76, 6.37), (10.70, 6.69)),
    'ngcf': ((13.27, 6.28), (7.29, 4.45)),
    'lightgcn': ((13.48, 6.25), (8.43, 5.23)),
    'buir': ((14.60, 7.29), (8.08, 4.97)),
    'clrec': ((15.17, 7.56), (10.95, 6.89)),
    'directau': ((15.43, 7.49), (10.97, 6.92)),
    'dcl': ((15.59, 7.54), (10.99, 6.96)),
    'recdcl': ((15.78, 7.89), (11.59, 7.28)),
    'sgl-ed': ((13.27, 6.67), (9.94, 6.14)),
    'sgl-nd': ((13.08, 6.66), (10.02, 6.24)),
    'sgl-rw': ((13.15, 6.62), (9.88, 6.13)),
    'UIBT': ((14.78, 7.47), (9.92, 6.18)),
    'UUII': ((1.01, 0.50), (0.06, 0.03)),
    'BCL': ((14.90, 7.51), (10.08, 6.36)),
    'UIBT+UUII': ((14.88, 7.43), (11.00, 6.85)),
    'UIBT+BCL': ((15.64, 7.63), (10.73, 6.78)),
    'UUII+BCL': ((15.16, 7.59), (7.65, 4.66)),
}
RESULTS['UIBT+UUII+BCL'] = RESULTS['recdcl']

GRIDS: dict[str, list] = {
    'gamma': [0.005, 0.01, 0.05, 0.1],
    'alpha': [0.2, 0.5, 1, 2, 5, 10],
    'beta': [1, 5, 10, 20],
    'tau': [0.1, 0.3, 0.5, 0.7, 0.9],
    'embedding_dim': [32, 64, 128, 256, 512, 1024, 2048],
    'batch_size': [128, 256, 512, 1024, 2048, 4096],
}


def reported(name: str, dataset: str | None) -> tuple[float, float] | None:
    """The paper's figures as fractions, if it has any."""
    if name not in RESULTS or dataset not in DATASETS:
        return None
    recall, ndcg = RESULTS[name][DATASETS.index(dataset)]
    return recall / 100, ndcg / 100
