"""Our iALS beside the implicit package's: python -m benchmarks.ials SOURCE

implicit is no dependency; install it first. The two take turns, with equal settings.
"""

import statistics
import sys
import time

import scipy.sparse
import torch
from implicit.cpu.als import AlternatingLeastSquares
from threadpoolctl import threadpool_limits

from benchmarks.workloads import Workload
from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.nn.models import IALS

FACTORS, REGULARIZATION, CONFIDENCE, SWEEPS = 512, 400, 200, 8


def main(source: str) -> None:
    train, _, test = Workload(source, FACTORS, 0).split()
    edges, shape = train[RATES].edge_index, graph_size(train, RATES)
    matrix = scipy.sparse.csr_matrix(
        (torch.ones(edges.size(1)).numpy(), edges.numpy()), shape
    )

    def ours() -> tuple:
        torch.manual_seed(0)
        model = IALS(*shape, FACTORS, REGULARIZATION, CONFIDENCE)
        graph = model.graph(edges)
        for _ in range(SWEEPS):
            model.iterate(graph)
        return model.vectors(graph)

    def implicit() -> tuple:
        with threadpool_limits(1, 'blas'):  # As it asks; it has threads of its own.
            model = AlternatingLeastSquares(
                FACTORS, REGULARIZATION, CONFIDENCE, iterations=SWEEPS, random_state=0
            )
            model.fit(matrix, show_progress=False)
        return torch.tensor(model.user_factors), torch.tensor(model.item_factors)

    times: dict = {ours: [], implicit: []}
    vectors = {}
    for fit in [ours, implicit] * 2:
        start = time.perf_counter()
        vectors[fit] = fit()
        times[fit].append(time.perf_counter() - start)
    for fit, (user_emb, item_emb) in vectors.items():
        scores = Evaluator(test)(lambda users, u=user_emb, i=item_emb: u[users] @ i.T)
        seconds = statistics.mean(times[fit])
        recall, ndcg = scores['recall@20'], scores['ndcg@20']
        print(f'{fit.__name__:9}{seconds:5.1f} s  {recall:.4f}  {ndcg:.4f}')


if __name__ == '__main__':
    main(sys.argv[1])
