"""Refuse at once what would not fit in memory."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

# The bytes of the largest result. A larger one is more likely a mistake than a need.
RESULT_LIMIT = 4 * 2**30
# Any process has room for this much, so that small work need not ask.
_LITTLE = 2**25
_SYSTEM = Path("/")


def _number(path: Path, name: str = "") -> int:
    """The number that follows a name in one of Linux's files of figures, or else its first."""
    words = path.read_text().replace(":", " ").split()
    return int(words[words.index(name) + 1 if name else 0])


def _rooms() -> Iterator[int]:
    """What each limit that can be read leaves to this process."""
    unreadable = AttributeError, ImportError, IndexError, OSError, ValueError
    with contextlib.suppress(*unreadable):
        import psutil

        yield psutil.virtual_memory().total
    for kind, name in (("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")):
        with contextlib.suppress(*unreadable):
            import resource

            limit = resource.getrlimit(getattr(resource, kind))[0]
            if limit != resource.RLIM_INFINITY:
                yield limit
                yield limit - 1024 * _number(_SYSTEM / "proc/self/status", name)
    groups = []
    with contextlib.suppress(*unreadable):
        groups = [line.split(":", 2) for line in (_SYSTEM / "proc/self/cgroup").read_text().split()]
    for _, controllers, path in (fields for fields in groups if len(fields) == 3):
        if controllers in ("", "memory"):
            # A container's limit is its control group's, or that of a group above it.
            names = (
                ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
            )
            for group in (Path(path), *Path(path).parents):
                folder = _SYSTEM / "sys/fs/cgroup" / controllers / str(group).lstrip("/")
                with contextlib.suppress(*unreadable):
                    yield (limit := _number(folder / names[0]))
                    yield limit - _number(folder / "memory.stat", names[1])


def check_memory(
    n_bytes: float, what: str, remedy: str, *, limit: int | None = RESULT_LIMIT
) -> None:
    """Refuse an array above any ``limit``, or above what this process may still use."""
    if n_bytes <= min(_LITTLE, limit or _LITTLE):
        return
    room: float = max(min(_rooms(), default=math.inf), 0)
    bound = f"this process has room for {room / 2**30:,.1f} GiB"
    if limit is not None and limit < room:
        room, bound = limit, f"the limit is {limit / 2**30:,.0f} GiB"
    if n_bytes > room:
        raise ValueError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB of memory, and {bound}. {remedy}"
        )
