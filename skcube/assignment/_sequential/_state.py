"""A sequential trial's state, and the JSON that holds it."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._frame import frame_from_json, frame_to_json, parse, plain
from ..._kernels import Codes
from ..._version import __version__

FORMAT = 1
_KIND = "skcube sequential trial"
# It guards the parser against a text that is no trial.
_MOST_CHARACTERS = 2**31


class Enrolment(NamedTuple):
    """The assignments that have been made, and can't be made again."""

    slots: Codes
    seed: int
    owners: Codes | None = None  # each slot's arm. Release 0.1.0 drew them again from the seed


class State(NamedTuple):
    """All that it takes to go on."""

    arguments: dict[str, Any]
    reservoir: pd.DataFrame | None = None
    # Once some rows have had their turn:
    rows: pd.DataFrame | None = None
    roles: dict[str, Any] | None = None  # the columns that the arguments came to name
    enrolment: Enrolment | None = None
    skipped: list[Any] | None = None

    def to_json(self) -> str:
        stored: dict[str, Any] = {"kind": _KIND, "format": FORMAT, "release": __version__}
        stored |= {"arguments": self.arguments, "roles": self.roles, "skipped": self.skipped}
        for name, frame in (("reservoir", self.reservoir), ("rows", self.rows)):
            stored[name] = None if frame is None else frame_to_json(frame)
        if (running := self.enrolment) is not None and running.owners is not None:
            stored |= {
                "seed": running.seed,
                "slots": running.slots.tolist(),
                "owners": running.owners.tolist(),
            }
        return json.dumps(stored, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> State:
        stored = parse(text, "sequential trial", _MOST_CHARACTERS)
        if not isinstance(stored, dict) or stored.get("kind") != _KIND:
            raise ValueError(
                "This is not a sequential trial. Pass the text that SequentialAssigner.to_json "
                "gave; for a design record, use Design.from_json."
            )
        if stored.get("format") != FORMAT:
            raise ValueError(
                f"This sequential trial has format {stored.get('format')!r:.20}, and skcube "
                f"{__version__} reads format {FORMAT}. A newer release wrote it: upgrade skcube."
            )
        try:
            reservoir, rows = (
                None if stored[name] is None else frame_from_json(stored[name])
                for name in ("reservoir", "rows")
            )
            if rows is None:
                return cls(dict(stored["arguments"]), reservoir)
            if reservoir is None or not reservoir.columns.isin(rows.columns).all():
                raise ValueError("its reservoir does not match its rows")
            if type(stored["seed"]) is not int:
                raise ValueError("its seed can't be read")
            roles = {role: dict(stored["roles"])[role] for role in ("balance", "batch")}
            slots, owners = (_codes(stored[name]) for name in ("slots", "owners"))
            if len(slots) != len(rows) or slots.max() >= len(owners):
                raise ValueError("its slots do not match its rows")
            enrolment = Enrolment(slots, stored["seed"], owners)
            skipped = [plain(name) for name in stored["skipped"]]
            return cls(dict(stored["arguments"]), reservoir, rows, roles, enrolment, skipped)
        except (KeyError, IndexError, TypeError, ValueError, ArithmeticError) as error:
            raise damaged(error) from None


def _codes(values: Any) -> Codes:
    if set(map(type, values)) != {int} or not 0 <= min(values) <= max(values) < 2**15:
        raise ValueError("its slots can't be read")
    return np.array(values, np.int32)


def damaged(fault: object) -> ValueError:
    """The error for a text that no release wrote."""
    reason = f"it lacks {fault}" if isinstance(fault, KeyError) else str(fault).removesuffix(".")
    return ValueError(f"This sequential trial is damaged: {reason:.300}. Use an earlier copy.")
