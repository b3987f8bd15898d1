"""The model that a server answers from, which follows its folder."""

import threading
from dataclasses import dataclass
from pathlib import Path

import torch

from pyg_recdcl._messages import logger
from pyg_recdcl.pipeline.store.storage import MODEL, load_fitted
from pyg_recdcl.pipeline.update.status import Status, status_of
from pyg_recdcl.serving.directory import Directory
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.request import Query

_SECONDS_BETWEEN_LOOKS = 0.25


@dataclass(frozen=True)
class Snapshot:
    """One model. A request holds on to the one that it began with."""

    engine: QueryEngine
    directory: Directory
    name: str
    number: int
    status: Status


class LiveModel:
    """Swaps in a newly saved model once it has answered a query.

    Attributes:
        current: The latest model that could be loaded.
        is_stale: Whether the folder holds a newer one, which could not.
        failures: The number of times that a new model could not be loaded.
    """

    def __init__(self, folder: Path, device: torch.device) -> None:
        self._folder, self._device = folder, device
        self._seen = MODEL.revision(folder)
        self._tried_files: list = []
        self.current = self._load(1)
        self.is_stale = False
        self.failures = 0

    def refresh(self) -> None:
        revision = MODEL.revision(self._folder)
        # A copy may bring the tensors after the file that names them.
        if revision == self._seen and not (
            self.is_stale and self._files() != self._tried_files
        ):
            return
        self._seen, self._tried_files = revision, self._files()
        try:
            self.current = self._load(self.current.number + 1)
        except Exception as error:  # Whatever is wrong with it, the old one goes on.
            self.is_stale = True
            self.failures += 1
            # The error's text may quote an id, so it stays out of the log.
            logger.warning(
                f'Keeping the model that is loaded. The new one failed with '
                f'{type(error).__name__}; "recdcl report {self._folder}" shows why.'
            )
        else:
            self.is_stale = False
            logger.info(f'Took up the new model in {self._folder}.')
            self.log_status()

    def log_status(self) -> None:
        status = self.current.status
        logger.info(f'Its version is {status.version}.')
        if status.warning:
            logger.warning(status.warning)

    def watch(self, stop: threading.Event) -> None:
        while not stop.wait(_SECONDS_BETWEEN_LOOKS):
            self.refresh()

    def _load(self, number: int) -> Snapshot:
        fitted = load_fitted(self._folder, self._device)
        engine = QueryEngine(fitted)
        # This fails for scores that are not finite, and spares a request the set-up.
        engine.recommend(Query(users=engine.users.ids[:1])).to_frame()
        name = fitted.settings.model
        return Snapshot(engine, Directory(engine), name, number, status_of(fitted))

    def _files(self) -> list:
        try:
            stats = [
                (file.name, file.stat()) for file in sorted(self._folder.iterdir())
            ]
        except OSError:
            return []
        return [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]
