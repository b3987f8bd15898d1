"""Tensors and plain data on disk: a JSON file that names a safetensors file.

The tensors are written first, under a name of their own, and the JSON file is then
replaced in one move. Whenever a process dies, the old bundle or the new one is whole.
"""

import json
import re
import shutil
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from safetensors import SafetensorError
from safetensors.numpy import save_file
from safetensors.torch import load
from torch import Tensor

from pyg_recdcl._atomic import atomic_path, remove_abandoned, remove_path
from pyg_recdcl.errors import InputError


@dataclass(frozen=True)
class Bundle:
    """A kind of stored thing, such as a model, in its present format version.

    Attributes:
        manifest: The JSON file's name, where a folder has several bundles of one kind.
    """

    kind: str
    version: int
    manifest: str = ''

    @property
    def manifest_name(self) -> str:
        return self.manifest or f'{self.kind}.json'

    def exists(self, folder: Path) -> bool:
        return self._manifest(folder).is_file()

    def stamp(self, folder: Path) -> int | None:
        """A checksum that identifies the bundle, also in a copy of its folder."""
        return (
            zlib.crc32(self._manifest(folder).read_bytes())
            if self.exists(folder)
            else None
        )

    def revision(self, folder: Path) -> tuple[int, ...] | None:
        """Changes with each save, and is quicker to get than :meth:`stamp`."""
        try:
            stat = self._manifest(folder).stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size

    def write(self, folder: Path, tensors: dict[str, Tensor], info: dict) -> None:
        """Writes the folder's only bundle of this kind."""
        self._remove_tensors(folder, keep=self.put(folder, tensors, info))

    def put(self, folder: Path, tensors: dict[str, Tensor], info: dict) -> str:
        """Like :meth:`write`, but removes nothing. Returns the tensor file's name."""
        tensors = {k: v.detach().cpu().contiguous() for k, v in tensors.items()}
        checksum = _tensors_checksum(tensors)
        name = f'{self.kind}-{checksum}.safetensors'
        # Tensors have a new name each time, and the previous save is a new file too.
        present = folder / f'{self.kind}.json'
        earlier = self.tensor_files(folder) if present.exists() else []
        latest = sorted(earlier, key=lambda file: file.stat().st_mtime_ns)[-1:]
        with atomic_path(folder / name, like=[present, *latest]) as partial:
            _write_tensors(partial, tensors)
        info = json.loads(json.dumps(info))
        manifest = {
            'format': f'pyg-recdcl {self.kind}',
            'format_version': self.version,
            'tensors': name,
            'checksum': _info_checksum(info),
            **info,
        }
        lines = (f' {json.dumps(k)}: {json.dumps(v)}' for k, v in manifest.items())
        with atomic_path(self._manifest(folder), like=[present]) as partial:
            partial.write_text('{\n' + ',\n'.join(lines) + '\n}\n')
        return name

    def copy_manifest(self, folder: Path, other: 'Bundle') -> None:
        """Gives the bundle a second name. The two share their tensor file."""
        with atomic_path(other._manifest(folder), [self._manifest(folder)]) as partial:
            shutil.copyfile(self._manifest(folder), partial)

    def files(self, folder: Path) -> tuple[Path, Path]:
        return self._manifest(folder), folder / self._read_manifest(folder)[0]

    def tensor_files(self, folder: Path) -> list[Path]:
        """Those of all bundles of this kind."""
        return [file for file in folder.iterdir() if self._is_tensors(file.name)]

    def remove(self, folder: Path) -> None:
        if folder.is_dir():
            self._manifest(folder).unlink(missing_ok=True)
            self._remove_tensors(folder)

    def read_info(self, folder: Path) -> dict[str, Any]:
        return self._read_manifest(folder)[1]

    def read(self, folder: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Starts again if a save replaces the bundle meanwhile."""
        attempts = 0
        while True:
            before = self.revision(folder)
            try:
                return self._read(folder)
            except InputError:
                # The clock may be too coarse to tell two quick saves apart.
                attempts += self.revision(folder) == before
                if attempts == 3:
                    raise

    def _read(self, folder: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
        name, info = self._read_manifest(folder)
        try:
            tensors = _read_tensors(folder / name)
        except (OSError, RuntimeError, ValueError, SafetensorError) as error:
            raise self._damaged(folder, f'{name} cannot be read: {error}') from None
        if name != f'{self.kind}-{_tensors_checksum(tensors)}.safetensors':
            raise self._damaged(folder, f'{name} has changed since it was saved')
        return tensors, info

    def _read_manifest(self, folder: Path) -> tuple[str, dict[str, Any]]:
        path = self._manifest(folder)
        if not path.is_file():
            raise InputError(
                f'{folder} holds no {self.kind}: there is no {path.name} in it. Give '
                'the folder that it was saved to.'
            )
        try:
            info = dict(json.loads(path.read_bytes()))
            version = int(info.pop('format_version'))
            if version <= self.version:
                _, name, checksum = map(info.pop, ('format', 'tensors', 'checksum'))
        except (ValueError, KeyError, TypeError, RecursionError):
            raise self._damaged(folder, f'{path.name} cannot be read') from None
        if version > self.version:
            raise InputError(
                f'The {self.kind} in {folder} has format version {version}, and this '
                f'release reads up to {self.version}. Upgrade pyg-recdcl.'
            )
        if checksum != _info_checksum(info) or not self._is_tensors(str(name)):
            raise self._damaged(folder, f'{path.name} has changed since it was saved')
        return name, info

    def _manifest(self, folder: Path) -> Path:
        return folder / self.manifest_name

    def _is_tensors(self, name: str) -> bool:
        return bool(re.fullmatch(rf'{self.kind}-[0-9a-f]{{8}}\.safetensors', name))

    def _remove_tensors(self, folder: Path, keep: str = '') -> None:
        remove_abandoned(folder, self.kind)
        for file in self.tensor_files(folder):
            if file.name != keep:
                remove_path(file)

    def _damaged(self, folder: Path, cause: str) -> InputError:
        return InputError(
            f'The {self.kind} in {folder} is damaged: {cause}. Restore the folder '
            'from a copy, or make it again.'
        )


def _write_tensors(path: Path, tensors: dict[str, Tensor]) -> None:
    path.touch()
    mode = path.stat().st_mode
    try:
        # As arrays, because the writer for torch refuses tensors that share memory.
        save_file({name: tensor.numpy() for name, tensor in tensors.items()}, path)
    except SafetensorError as error:  # The disk may be full.
        raise OSError(f'{path.name} could not be written: {error}') from None
    path.chmod(mode)  # safetensors ignores the umask, and makes the file private.


def _read_tensors(path: Path) -> dict[str, Tensor]:
    """The file is read and not mapped, so overwriting it cannot crash the process."""
    tensors = load(path.read_bytes())
    # A product's last digit depends on the alignment of its tensors. Clones are aligned
    # as the saved tensors were, so a loaded model gives the very same scores.
    return {name: tensors.pop(name).clone() for name in sorted(tensors)}


def _tensors_checksum(tensors: dict[str, Tensor]) -> str:
    checksum = 0
    for name, tensor in sorted(tensors.items()):
        checksum = zlib.crc32(f'{name}{list(tensor.shape)}'.encode(), checksum)
        checksum = zlib.crc32(tensor.reshape(-1).numpy().data, checksum)
    return f'{checksum:08x}'


def _info_checksum(info: dict[str, Any]) -> str:
    return f'{zlib.crc32(json.dumps(info, sort_keys=True).encode()):08x}'
