from torch import Tensor


class StepDetector:
    """Tells whether an optimiser has stepped, by a parameter that it moves. A plain
    loop says so in no other way, and torch's fused optimisers count no change."""

    def __init__(self) -> None:
        self._seen: Tensor | None = None

    def has_stepped(self, parameter: Tensor) -> Tensor | None:
        """Whether it has since the last call, as a tensor, so that nothing waits for
        the device. The first call gives :obj:`None`."""
        before, self._seen = self._seen, parameter.detach().clone()
        return None if before is None else (self._seen != before.to(self._seen)).any()

    def reset(self) -> None:
        self._seen = None
