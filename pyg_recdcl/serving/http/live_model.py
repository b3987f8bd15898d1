"""The model that a server answers from, which follows its folder."""

import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import torch

from pyg_recdcl._messages import logger
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.status import Status, status_of
from pyg_recdcl.serving.http.directory import Directory
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.store.decisions import RULES_FILE, read_decisions
from pyg_recdcl.store.storage import MODEL

_SECONDS_BETWEEN_LOOKS = 0.25


@dataclass(frozen=True)
class Snapshot:
    """One model. A request holds on to the one that it began with."""

    engine: QueryEngine
    directory: Directory
    name: str
    number: int
    status: Status
    rules_at: str | None


class LiveModel:
    """Swaps in a newly saved model once it has answered a query.

    Attributes:
        current: The latest model that could be loaded.
        is_stale: Whether the folder's current save could not be loaded.
        has_stale_rules: Whether the folder's rules are damaged or do not fit.
        failures: The number of times that a new model could not be loaded.
    """

    def __init__(self, folder: Path, device: torch.device) -> None:
        self._folder, self._device = folder, device
        self._revision: tuple[int, ...] | None = None
        self._saved_files: list[Path] = []
        self._seen = self._files()
        self._seen_rules = self._rules_text()
        self.current = self._load(1)
        self.is_stale = self.has_stale_rules = False
        self.failures = 0

    def refresh(self) -> None:
        self._refresh_rules()
        if (files := self._files()) == self._seen:
            return
        self._seen = files
        try:
            self.current = self._load(self.current.number + 1)
        except Exception as error:  # After any failure, the old model keeps serving.
            self.is_stale = True
            self.failures += 1
            # The error's text may quote an id, so it stays out of the log.
            logger.warning(
                f'Keeping the model that is loaded. The new one failed with '
                f'{type(error).__name__}; "recdcl report {self._folder}" shows why.'
            )
        else:
            self.is_stale = self.has_stale_rules = False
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

    def _refresh_rules(self) -> None:
        """The owner's decisions reach the model that is loaded, even if a newer one is
        refused."""
        if (text := self._rules_text()) == self._seen_rules:
            return
        self._seen_rules, self.has_stale_rules = text, True
        current, rules_at = self.current.engine, self._rules_time()
        # A damaged record changes nothing. A new rule may need a column that only the
        # next model has, so hiding, stock and forgetting are applied first.
        with suppress(Exception):
            wanted = read_decisions(self._folder)
            rules = wanted.rules
            hiding = replace(current.rules.stored, deny=rules.deny, allow=rules.allow)
            engine = current.under(replace(wanted, rules=hiding))
            with suppress(InputError):
                whole = engine.under(wanted)
                whole.recommend(Query(users=[]))
                engine, self.has_stale_rules = whole, False
            self.current = replace(
                self.current,
                engine=engine,
                directory=Directory(engine),
                rules_at=rules_at,
            )
        if self.has_stale_rules:
            logger.warning(
                f'Keeping the rules in force. "recdcl rules {self._folder}" shows what '
                'is wrong with the new ones.'
            )
        else:
            logger.info('Took up the new rules.')

    def _rules_text(self) -> bytes | None:
        try:
            return (self._folder / RULES_FILE).read_bytes()
        except OSError:
            return None

    def _rules_time(self) -> str | None:
        stat = _size_and_time(self._folder / RULES_FILE)
        return datetime.fromtimestamp(stat[1] / 1e9, UTC).isoformat() if stat else None

    def _load(self, number: int) -> Snapshot:
        rules_at = self._rules_time()
        engine = QueryEngine.load(self._folder, self._device)
        engine.prepare()
        # This fails for scores that are not finite, and spares a request the set-up.
        engine.recommend(Query(users=engine.users.ids[:1])).to_frame()
        name, status = engine.fitted.settings.model, status_of(engine.fitted)
        return Snapshot(engine, Directory(engine), name, number, status, rules_at)

    def _files(self) -> list:
        """The state of the save's files. The tensors count too: a copy may bring
        them after the file that names them, and a full disk may cut them short."""
        if (revision := MODEL.revision(self._folder)) != self._revision:
            self._revision, self._saved_files = revision, []
            with suppress(InputError, OSError):
                self._saved_files = list(MODEL.files(self._folder))
        return [revision, *map(_size_and_time, self._saved_files)]


def _size_and_time(file: Path) -> tuple[int, int] | None:
    try:
        stat = file.stat()
    except OSError:
        return None
    return stat.st_size, stat.st_mtime_ns
