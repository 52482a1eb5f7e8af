"""Writing to a result folder so that nothing is lost, overwritten or left half-written."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from simtrial.errors import InputError
from simtrial.results import manifest as manifests
from simtrial.results import parts
from simtrial.results.manifest import Manifest

_LOCK = ".simtrial.lock"
_PARTIAL = ".simtrial.partial"
# Made from `events/`, and so out of date as soon as a run adds to it.
_DERIVED = (
    "trials.parquet",
    "curves.parquet",
    "boundaries.parquet",
    "sampling.parquet",
    "summary.csv",
    "report.html",
)


def write_whole(path: Path, content: bytes) -> None:
    """The file appears complete or not at all. Parquet readers pass over a name that starts with a dot."""
    partial = path.with_name(_PARTIAL)
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_whole(folder / manifests.FILE_NAME, json.dumps(manifest, indent=1, ensure_ascii=False).encode())


def check_usable(folder: Path, wanted: Manifest) -> None:
    """Refuse a folder unless it is new, empty, or holds no trials but those of this very study."""
    try:
        names = {path.name for path in folder.iterdir()} - {_LOCK, _PARTIAL}
    except FileNotFoundError:
        return
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror  # noqa: PTH113 (never raises)
        raise InputError(f"cannot write to {folder} ({cause}). Name a new or empty folder.") from None
    stored, held = manifests.read(folder), parts.replicates_in(folder)
    if stored is None and names:
        raise InputError(f"{folder} holds something else ({min(names)}). Name a new or empty folder.")
    if stored and (held or stored["complete"]) and (reason := manifests.difference(stored, wanted)):
        raise InputError(f"{folder} holds a different study: {reason}. Name a new folder.")
    if held > wanted["study"]["replicates"]:
        raise InputError(f"{folder} holds {held} replicates. Ask for at least as many, or name a new folder.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system frees the lock if this process dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK, blocking=False).acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another run. Wait for it, or name a new folder.") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder} ({error.strerror}). Name another folder.") from None
    with lock:
        yield


def reopen(folder: Path, manifest: Manifest) -> None:
    """Mark the folder unfinished, ready for trials. `manifest` gains the versions behind earlier ones."""
    if (stored := manifests.read(folder)) and parts.files_in(folder):
        earlier = [*stored.get("earlier_versions", []), stored["versions"]]
        manifest["earlier_versions"] = [each for each in earlier if each != manifest["versions"]]
    write_manifest(folder, manifest)
    (folder / "events").mkdir(exist_ok=True)
    for name in _DERIVED:
        (folder / name).unlink(missing_ok=True)
