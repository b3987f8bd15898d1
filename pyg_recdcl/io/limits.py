"""Sizes past which input is refused. docs/own-data.md states them."""

from pathlib import Path

from pyg_recdcl.errors import InputError

MAX_LINE_CHARS = 1 << 24
MAX_ID_CHARS = 4096
MAX_LIST_LENGTH = 1_000_000  # Also the columns of a matrix.
MAX_TABLE_COLUMNS = 10_000
MAX_ARROW_COLUMNS = 50_000  # Each costs far more than a column of text does.
MAX_MATRIX_CELLS = 1_000_000_000
MAX_LISTED_ITEMS = 100_000_000
MAX_JSON_DOCUMENT_BYTES = 1 << 27
MAX_ARCHIVE_DEPTH = 3
MAX_ARCHIVE_MEMBERS = 10_000
MAX_EXPANSION = 200
ALWAYS_EXPANDED_BYTES = 1 << 26


class Expansion:
    """Holds the files of one source to ``MAX_EXPANSION``. Small files may expand
    further, but they all share one allowance for that."""

    def __init__(self) -> None:
        self._allowance = ALWAYS_EXPANDED_BYTES
        self._ratios: dict[Path, float] = {}

    def check(self, path: Path, size: float, share: float = 1.0) -> None:
        """Refuses to expand this ``share`` of a file to ``size`` bytes."""
        if size > max(self._allowance, MAX_EXPANSION * share * self._packed(path)):
            raise InputError(
                f'It expands more than {MAX_EXPANSION}-fold, past the limit. If '
                'you trust it, unpack it yourself, or load it and pass the DataFrame.'
            )

    def add(self, path: Path, size: int, target: Path | None = None) -> None:
        """Checks and counts a file's expansion, into memory or into ``target``."""
        self.check(path, size)
        packed = self._packed(path)
        if size > max(MAX_EXPANSION * packed, path.stat().st_size):
            self._allowance -= size
        if target is not None:
            self._ratios[target] = max(1, size / max(packed, 1))

    def _packed(self, path: Path) -> float:
        """How many bytes of the outermost file this one took."""
        ratios = filter(None, map(self._ratios.get, [path, *path.parents]))
        return path.stat().st_size / next(ratios, 1)


def check_size(size: float, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f'{what}: about {size:,.0f}, past the limit of {limit:,}. Give a table '
            'with a row for each interaction instead, or a part of the data.'
        )
