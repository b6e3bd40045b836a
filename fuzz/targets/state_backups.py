"""A backup of the state folder is refused, or is restored inside that folder.

An input is a zip file, or the manifest of one.
"""

import contextlib
import io
import json
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path

from bridge.commissioning.state.archive import FOLDER, MANIFEST, Archive, BadArchive
from bridge.commissioning.state.restore import restore_archive
from bridge.host.api import CannotRun
from fuzz.documents import JSON_LINES

FORM = JSON_LINES

_CONTENT = b'{"version": 1}'
_ENTRY = {"size": len(_CONTENT), "mode": 0o600, "modified": 1.9e9}
_MANIFEST = {
    "version": 1,
    "release": "0.1.0",
    "bridge": "plant1",
    "taken": "2030-01-31T12:00:00Z",
    "folders": {"requests-1": 0o700, "trips": 0o755},
    "files": dict.fromkeys(("state.json", "locks.json", "starts.json", "requests-1/a"), _ENTRY),
}


def seeds() -> Iterator[bytes]:
    yield (manifest := json.dumps(_MANIFEST).encode())
    yield _zipped(manifest)


def _zipped(manifest: bytes) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, manifest)
        with contextlib.suppress(ValueError, TypeError, LookupError, RecursionError):
            for name in set(json.loads(manifest)["files"]):
                archive.writestr(FOLDER + name, _CONTENT)
    return file.getvalue()


def check(data: bytes, folder: Path) -> None:
    shutil.rmtree(site := folder / "site", ignore_errors=True)
    (state := site / "state").mkdir(parents=True)
    stop = {"owed_stop": "coast", "drive": "pump1"}
    (state / "state.json").write_text(json.dumps({"version": 2, "stops": [stop]}))
    with contextlib.suppress(BadArchive, CannotRun):
        archive = Archive(io.BytesIO(data if data.startswith(b"PK") else _zipped(data)))
        f"{archive.manifest.taken:%Y-%m-%d %Z}".encode()
        restore_archive(archive, state)
    assert [*site.iterdir()] == [state]
    assert json.loads((state / "state.json").read_bytes())["stops"] == [stop]
