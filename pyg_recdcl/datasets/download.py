"""Verified downloads that leave a whole file or none."""

import hashlib
import logging
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from pyg_recdcl._messages import in_notebook, say
from pyg_recdcl.errors import DownloadError

_RETRIES = 2
_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class RemoteFile:
    """An address, and a checksum such as ``'md5:...'`` if one is published."""

    url: str
    checksum: str | None = None

    @property
    def name(self) -> str:
        return self.url.rsplit('/', 1)[1]

    def matches(self, path: Path) -> bool:
        algorithm, _, digest = (self.checksum or '').partition(':')
        if not digest:
            return True
        hasher = hashlib.new(algorithm, usedforsecurity=False)
        with path.open('rb') as file:
            return hashlib.file_digest(file, lambda: hasher).hexdigest() == digest


class _WebPageError(Exception):
    pass


def download(file: RemoteFile, folder: Path) -> None:
    """Fetches a file. ``RECDCL_MIRROR`` takes the place of its scheme and host."""
    url = file.url
    if mirror := os.environ.get('RECDCL_MIRROR'):
        url = mirror.rstrip('/') + urlsplit(url).path
    say(f'Downloading {url}', verbose=True)
    try:
        return _fetch(url, file, folder)
    except requests.HTTPError as error:
        cause = f'the server answered {getattr(error.response, "status_code", 500)}'
    except _WebPageError:
        cause = 'the server sent a web page instead of the file'
    except requests.exceptions.ChunkedEncodingError:
        cause = 'the file was cut off'
    except requests.exceptions.SSLError:
        cause = (
            "the server's certificate was not accepted. It may have expired, which "
            'only its owner can fix'
        )
    except requests.RequestException as error:
        cause = f'the server could not be reached ({type(error).__name__})'
    except ValueError:  # This is how pooch reports a wrong checksum.
        cause = 'the file does not have the published checksum'
    for empty in (folder, folder.parent):
        with suppress(OSError):
            empty.rmdir()
    raise DownloadError(
        f'Could not download {url}: {cause}. Fetch the file some other way and put '
        f'it at {folder / file.name}, then try again. Or set RECDCL_MIRROR to the '
        f'address of a mirror that serves it at {urlsplit(file.url).path}.'
    )


def _fetch(url: str, file: RemoteFile, folder: Path) -> None:
    import pooch  # A machine that has the files already need not have pooch.

    is_watched = sys.stderr.isatty() or in_notebook()
    fetch = pooch.HTTPDownloader(
        progressbar=is_watched,
        timeout=_TIMEOUT_SECONDS,
        hooks={'response': _require_whole_body},
    )

    def fetch_unless_web_page(url: str, partial: str, registry: Any) -> None:
        fetch(url, partial, registry)
        with Path(partial).open('rb') as received:
            if received.read(512).lstrip(b'\xef\xbb\xbf \t\r\n').startswith(b'<'):
                raise _WebPageError

    source = pooch.Pooch(
        folder,
        base_url='',
        registry={file.name: file.checksum},
        urls={file.name: url},
        retry_if_failed=_RETRIES,
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        source.fetch(file.name, downloader=fetch_unless_web_page)
    finally:
        logger.setLevel(level)


def _require_whole_body(response: requests.Response, **_: Any) -> None:
    response.raw.enforce_content_length = True  # urllib3 1.26 does not by default.
