"""Writing files so that a failure, or a second command, never damages one."""

import contextlib
import itertools
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from spreadwave.errors import InputError, RunError

PICTURES = (".png", ".pdf", ".svg")


def check_free(
    *paths: Path, force: bool, remedy: str = "Give --force to replace it, or choose another name with -o."
) -> None:
    """Refuse, before any work, outputs that exist or cannot be written. Makes their folders."""
    for path in paths:
        try:
            if path.is_dir():
                raise InputError(f"The output {path} is a folder. Give the name of a file.")
            if path.exists() and not path.is_file():
                raise InputError(f"The output {path} is not a regular file. Give the name of a file.")
            if path.exists() and not force:
                raise InputError(f"The output {path} exists. {remedy}")
            path.parent.mkdir(parents=True, exist_ok=True)
            trial = _temporary(path)
            trial.touch()
            trial.unlink()
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another place with -o."
            ) from None


def check_picture(path: Path, force: bool, suffixes: Sequence[str] = PICTURES) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"Cannot write this picture as {path}. "
            f"End its name in {' or '.join(suffixes)}, or a folder's in /."
        )
    check_free(path, force=force)


def names_folder(output: str | os.PathLike[str] | None) -> bool:
    """Whether files should go into `output` under their usual names. None is the current folder."""
    text = os.fspath(output or ".")
    return text.endswith(("/", os.sep)) or Path(text).is_dir() or not Path(text).suffix


def unused(path: Path, force: bool) -> Path:
    """A by-product's usual name, numbered if that is taken: it is no reason to refuse the work."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return path if force else next(x for x in itertools.chain([path], numbered) if not os.path.lexists(x))


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.stem[:50]}.{uuid.uuid4().hex[:8]}.tmp{path.suffix[:10]}")


@contextlib.contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yields a temporary name, beside `path` or in `scratch`. Only a whole file takes the name `path`."""
    temporary = _temporary(scratch / path.name if scratch else path)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise RunError(f"Cannot write {path}: {reason}. Make room, or choose another place.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Hold an output for this process. The system frees the lock if the process dies."""
    from filelock import FileLock, Timeout

    name = path.with_name(f".{path.name}.lock")
    lock = FileLock(name)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another command is writing {path}. Wait for it, or choose another name with -o."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write beside {path}: {error.strerror}. Choose another place with -o."
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            name.unlink()
        lock.release()
