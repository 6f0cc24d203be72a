"""Refuse at once what would not fit in memory."""

import os

RESULT_LIMIT = 4 * 2**30


def _machine_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 64 * 2**30


def check_memory(
    n_bytes: float, what: str, remedy: str, *, limit: int | None = RESULT_LIMIT
) -> None:
    """Refuse an array above the limit. With ``limit=None`` it is the machine's memory."""
    limit = _machine_memory() if limit is None else limit
    if n_bytes > limit:
        raise ValueError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB of memory, and the limit is "
            f"{limit / 2**30:,.0f} GiB. {remedy}"
        )
