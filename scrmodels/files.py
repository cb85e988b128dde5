"""Writing files so that a failure loses nothing."""

import itertools
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_dir


@contextmanager
def atomic_path(path: str | os.PathLike[str], side_files: Sequence[str] = ()) -> Iterator[Path]:
    """A temporary path that replaces `path` only once it has been written whole.

    `side_files` are endings, such as ".aux.xml", of files that describe the one they lie beside.
    The new file's go with it, and the old file's are removed.
    """
    target = writable(path)
    temporary = _temporary(target)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
    except BaseException:
        for ending in ("", *side_files):
            Path(f"{temporary}{ending}").unlink(missing_ok=True)
        raise
    try:
        temporary.replace(target)
    except OSError as error:
        # Windows refuses to replace a file that another program has open.
        with suppress(OSError):
            kept = temporary.replace(unused_path(target.with_name(f"new-{target.name}")))
            _move_side_files(temporary, kept, side_files)
            temporary = kept
        raise type(error)(
            f"Cannot replace {target}, which may be open in another program ({error}). The new "
            f"file is kept as {temporary}."
        ) from error
    _move_side_files(temporary, target, side_files)


def writable(path: str | os.PathLike[str]) -> Path:
    """`path` in full, once a trial has shown that a file can be written there."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder.")
    trial = _temporary(target)
    try:
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise type(error)(f"Cannot write {path}: {error.strerror or error}.") from error
    return target


def cache_folder(name: str) -> Path:
    """A folder under SCRMODELS_CACHE, or under the user's cache folder. It may not exist yet."""
    return Path(os.environ.get("SCRMODELS_CACHE") or user_cache_dir("scrmodels")) / name


def unused_path(path: Path) -> Path:
    """`path`, or if that is taken the first of name-2, name-3, ... that is not."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(choice for choice in itertools.chain([path], numbered) if not choice.exists())


def _temporary(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")


def _move_side_files(source: Path, target: Path, endings: Sequence[str]) -> None:
    for ending in endings:
        new, old = Path(f"{source}{ending}"), Path(f"{target}{ending}")
        if new.exists():
            new.replace(old)
        else:
            old.unlink(missing_ok=True)
