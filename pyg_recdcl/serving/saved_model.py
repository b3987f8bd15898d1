"""A saved model for a command that asks it one thing and ends."""

from pathlib import Path

from pyg_recdcl._messages import say
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.store.decisions import KeptDecisions
from pyg_recdcl.pipeline.store.storage import load_to_serve
from pyg_recdcl.serving.answers import Answers
from pyg_recdcl.training.hardware import choose_device


class SavedModel(Answers):
    """Answers as a loaded :class:`Recommender` does, but opens sooner: it imports
    neither scikit-learn nor the code that fits, and unpacks only what queries read.

    Args:
        folder: The model's folder.
        device: Where to compute.
        mapped: Whether to map the file, which is only for a command that ends in a
            moment. :func:`~pyg_recdcl.data.tensor_file.read_tensors` says why.
    """

    def __init__(self, folder: Path, device: str, mapped: bool = False) -> None:
        folder = folder.expanduser()
        fitted = load_to_serve(folder, choose_device(device), mapped)
        self._kept = KeptDecisions.of(folder)
        self._state = self._kept.now.imposed_on(fitted)

    @property
    def _fitted(self) -> Fitted:
        return self._state

    def _say(self, lines: list[str]) -> None:
        say(*lines, verbose=True)
