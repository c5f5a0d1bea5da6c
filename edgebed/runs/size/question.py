"""What `edgebed size` is asked."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from edgebed.common.cache_size import CacheSize, read_size
from edgebed.common.errors import BadInput, suggest
from edgebed.common.units import MILLISECONDS, SHARE


class Objective(NamedTuple):
    """The names of a measure's figures in a summary. Only a time of requests has the last two."""

    saving: str
    mean_ms: str | None = None
    within: str | None = None


SEEDS = 3
COST = "cost.total"
MEASURES = {
    "delay": Objective("saving.delay", "mean_access_delay_ms", "within.first_byte_share"),
    "completion": Objective("saving.completion", "mean_complete_ms", "within.complete_share"),
    "bytes": Objective("saving.origin_bytes"),
    "transit": Objective("saving.transit_p95"),
    "stall": Objective("saving.stall"),
}
MEASURES["cost"] = MEASURES["delay"]  # a target beside the cost is one of delay
_TARGETS = 'a saving like 40%, a mean delay like 30ms, or a share of requests like "95% within 50ms"'


@dataclass(frozen=True)
class Question:
    """The question put to `edgebed size`: the metric, any target or budget, and the tiers to size."""

    by: str
    metric: str  # the figure to improve. By cost, it is only the target's
    sign: int = 1  # or -1, where less of it is better
    goal: float | None = None
    within: str | None = None  # for run.within
    budget: CacheSize | None = None
    tiers: Sequence[str] = ()  # those that may get storage, unless all may

    @property
    def ranked(self) -> str:
        """Returns the figure that the answer is chosen by."""
        return COST if self.by == "cost" else self.metric

    @classmethod
    def read(cls, budget: str | int | None, target: str | None, by: str, tiers: Sequence[str]) -> "Question":
        if by not in MEASURES:
            raise BadInput(f"--by {by}: unknown figure. {suggest(str(by), MEASURES)}")
        if budget is not None and target is not None:
            raise BadInput("--budget fixes the storage, and --target asks for it. Keep one.")
        if budget is not None and by == "cost":
            raise BadInput("--budget fixes the storage, and --by cost asks for it. Keep one.")
        question = cls(by, MEASURES[by].saving, budget=None if budget is None else _read_budget(budget), tiers=tiers)
        return question if target is None else _with_target(question, str(target))


def _with_target(question: Question, target: str) -> Question:
    _, mean_ms, within = MEASURES[question.by]
    amount, *limit = re.split(r"(?i)\s*(?:within|under|in)\s*(?=[\d.])", target.strip(), maxsplit=1)
    is_saving = "%" in amount and not limit
    if not is_saving and not within:
        raise BadInput(f"--target {target}: is no saving, and --by {question.by} takes only that. Give one, like 40%.")

    with suppress(ValueError):
        if is_saving and 0 < SHARE.read(amount) <= 1:
            return replace(question, goal=SHARE.read(amount))
        if within and limit and 0 < SHARE.read(amount) <= 1 and MILLISECONDS.read(limit[0]):
            return replace(question, metric=within, goal=SHARE.read(amount), within=limit[0])
        if mean_ms and not limit and MILLISECONDS.read(amount):
            return replace(question, metric=mean_ms, sign=-1, goal=MILLISECONDS.read(amount))
    raise BadInput(f"--target {target}: expected {_TARGETS}.")


def _read_budget(given: str | int) -> CacheSize:
    try:
        budget = read_size(int(given) if isinstance(given, str) and given.strip().isdecimal() else given)
    except ValueError as fault:
        raise BadInput(f"--budget {given}: {fault}.") from None
    if not budget.amount:
        raise BadInput(f"--budget {given}: leaves nothing to split. Give some storage, like 500GB.")
    return budget
