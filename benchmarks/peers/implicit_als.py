"""The iALS of the package implicit. Its environment: pip install implicit"""

import implicit
import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix

from benchmarks.peers.worker import LIST_LENGTH, Log, work

_ITERATIONS_A_ROUND = 3


class ALS:
    version = f'implicit {implicit.__version__}'

    def __init__(
        self,
        log: Log,
        half_life: float | None,
        alpha: float,
        factors: int,
        regularization: float = 0,
        l2_per_alpha: float = 0,
    ) -> None:
        weights = log.weights(half_life).astype(np.float32)
        self.confidence = csr_matrix((weights, (log.user, log.item)))
        # The logarithm keeps a customer's weekly order from outweighing the rest.
        self.confidence.data = 1 + alpha * np.log2(1 + self.confidence.data)
        self.model = AlternatingLeastSquares(
            factors,
            regularization + l2_per_alpha * alpha,
            num_threads=1,
            random_state=0,
        )
        self.users = log.tested_users

    def train(self, rounds: int) -> None:
        self.model.iterations = rounds * _ITERATIONS_A_ROUND
        self.model.fit(self.confidence, show_progress=False)

    def recommend(self) -> np.ndarray:
        known = self.confidence[self.users]
        return self.model.recommend(self.users, known, N=LIST_LENGTH)[0]


if __name__ == '__main__':
    work(ALS)
