"""Writing to a result folder so that nothing is lost, overwritten or left half-written."""

import errno
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from simtrial.errors import InputError, RunError
from simtrial.results import batches, logs
from simtrial.results import manifest as manifests
from simtrial.results.batches import Batch
from simtrial.results.manifest import Manifest
from simtrial.results.order import Order

RESUME = "Finished trials are kept, and the same command resumes the run."
# On Windows, a virus scanner or an indexer holds a new file for a moment.
PAUSES = (0.02, 0.1, 0.5)
# Parquet readers pass over a name that starts with a dot.
_OWN = ".simtrial."
_LOCK = f"{_OWN}lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


def write_whole(path: Path, content: bytes) -> None:
    """The file appears complete or not at all, even if the power fails."""
    with suppress(OSError):
        if path.read_bytes() == content:  # Then it may as well stay open in a spreadsheet.
            return
    partial = path.with_name(f"{_OWN}partial")
    with _explaining(path):
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                _sync(file.fileno())
            _move(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_whole(folder / manifests.FILE_NAME, manifests.encoded(manifest))


def check_usable(folder: Path, wanted: Manifest) -> None:
    """Refuse a folder unless it is new, empty, or has no manifest but that of this very study."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(_OWN)]
    except FileNotFoundError:
        return
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror  # noqa: PTH113 (never raises)
        raise InputError(f"cannot write to {folder} ({cause}). Name a new or empty folder.") from None
    stored, has_batches = manifests.read(folder), any(map(batches.read, batches.files_in(folder)))
    if stored is None and not has_batches and (names := [path.name for path in paths if not _is_blank(path)]):
        raise InputError(f"{folder} holds something else ({min(names)}). Name a new or empty folder.")
    is_begun = stored and (stored["complete"] or has_batches or logs.files_in(folder))
    if stored and is_begun and (made_by := manifests.other_release(stored)):
        raise _another_releases(folder, made_by, "add to" if stored["complete"] else "finish")
    if stored and is_begun and (reason := manifests.difference(stored, wanted)):
        raise InputError(f"{folder} holds a different study: {reason}. Name a new folder.")


def usable_batches(folder: Path, wanted: Manifest) -> list[Batch]:
    """The batches that need not run again: they are undamaged, and have every log that is wanted."""
    order = Order(wanted)
    with _explaining(folder, "read"):
        found = batches.found_in(folder)
        for identity in {batch.identity for batch in found} - {manifests.identity(wanted)}:
            if (made_by := identity.split()[0]) != wanted["versions"][manifests.DISTRIBUTION]:
                raise _another_releases(folder, made_by, "finish")
            raise InputError(f"{folder} holds a different study's trials. Name a new folder.")
        held = order.key(found[-1].span[-1]).replicate + 1 if found else 0
        if (stored := manifests.read(folder)) and stored["complete"]:
            held = max(held, stored["study"]["replicates"])
        if held > wanted["study"]["replicates"]:
            raise InputError(
                f"{folder} holds {held} replicates. Ask for at least as many, or name a new folder."
            )
        return [
            batch
            for batch in found
            if batch.logged_until >= min(batch.span.stop, order.logged)
            and batches.has_its_logs(batch, folder)
        ]


def _another_releases(folder: Path, made_by: str, verb: str) -> InputError:
    return InputError(
        f"{folder} was made by simtrial {made_by}, and only that release can {verb} it. "
        f"Repeat the run's command with simtrial {made_by}, or name a new folder."
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Locks a folder against other runs. The operating system frees the lock if this process dies."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # A soft lock is a marker file, which would outlast a killed run.
            held.enter_context(FileLock(folder / _LOCK, blocking=False, fallback_to_soft=False))
        except Timeout:
            message = f"{folder} is in use by another run. Wait for it, or name a new folder."
            raise InputError(message) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise InputError(
                    f"cannot write to {folder} ({error.strerror}). Name another folder."
                ) from None
            warnings.warn(f"{folder} is on a drive without locks. Start no second run there.", stacklevel=1)
        yield


def reopen(folder: Path, manifest: Manifest, kept: list[Batch]) -> None:
    """Make way for the trials that `kept` lacks. `manifest` gains the versions behind those kept."""
    stored = manifests.read(folder)
    if stored and kept:
        earlier = [*stored.get("earlier_versions", []), stored["versions"]]
        manifest["earlier_versions"] = [each for each in earlier if each != manifest["versions"]]
    own = {folder / name for batch in kept for name in (batch.file, *batch.checksums)}
    stale = [path for path in batches.files_in(folder) + logs.files_in(folder) if path not in own]
    if Order(manifest).gaps(batch.span for batch in kept):
        # Nothing may stay that could pass for the whole run's.
        tables = set(batches.TABLES).union((stored or {}).get("tables", []), *(each.tables for each in kept))
        names = ["summary.csv", "report.html", "advice.json", "protocol.json", "protocol.md"]
        names += [f"{name}.parquet" for name in sorted(tables)]
        stale = [folder / name for name in names if (folder / name).exists()] + stale
    with _setting_aside(stale):
        write_manifest(folder, manifest)
    for name in (".", logs.FOLDER, batches.FOLDER):
        with _explaining(folder):
            (folder / name).mkdir(exist_ok=True)
        for aside in set((folder / name).glob(f"{_OWN}*")) - {folder / _LOCK}:  # A killed run's too.
            with suppress(OSError):
                aside.unlink()


@contextmanager
def _setting_aside(paths: list[Path]) -> Iterator[None]:
    """Moves all the paths aside or none, since Windows lets go of no file that is open."""
    with ExitStack() as undo:
        for path in paths:
            aside = path.with_name(_OWN + path.name)
            with _explaining(path):
                _move(path, aside)
            undo.callback(_move, aside, path)
        yield
        undo.pop_all()


def _sync(file: int) -> None:
    """Flushes a file to disk. Windows cannot sync its folder, but a lost rename is only work to repeat."""
    try:
        os.fsync(file)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network drives cannot sync.
            raise


def _move(source: Path, target: Path) -> None:
    for pause in PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


@contextmanager
def _explaining(path: Path, verb: str = "write") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError):
            cure = (
                "If it is open in another program, such as Excel, close it. Otherwise check its permissions."
            )
        else:
            cure = "Make room." if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Check the disk."
        raise RunError(f"cannot {verb} {path} ({error.strerror or error}). {cure} {RESUME}") from error


def _is_blank(path: Path) -> bool:
    """Whether it is a file browser's, or what a crash can leave of a run that had only begun."""
    if path.name in (".DS_Store", "desktop.ini", "Thumbs.db") or path.name.startswith("._"):
        return True
    if path.name in (logs.FOLDER, batches.FOLDER):
        return path.is_dir() and not any(path.iterdir())
    return path.name == manifests.FILE_NAME and path.is_file() and not path.read_bytes().strip(b"\0")
