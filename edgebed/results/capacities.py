"""What each cache really holds, once shares and samples are worked out."""

from collections import Counter
from collections.abc import Iterable

from edgebed.common.units import BYTES
from edgebed.experiment.build import Experiment
from edgebed.results.schema import Caches
from edgebed.scenarios.settings.schema import SchemeChoice

_MOST_SHOWN = 8


def capacities(experiment: Experiment, choice: SchemeChoice) -> list[Caches]:
    """Counts a scheme's caches by their group and size."""
    nodes = experiment.topology.nodes
    largest = experiment.scenario.largest_for(choice)
    limits = experiment.cache_limits(choice)
    alike = Counter((nodes[node].cache_group or "", *limit) for node, limit in limits.items())
    return [
        Caches(
            group=group,
            count=count,
            limit=limit,
            unit="objects" if counts_objects else "bytes",
            largest=largest.get(group),
        )
        for (group, limit, counts_objects), count in alike.items()
    ]


def by_description(schemes: Iterable[tuple[str, Iterable[Caches]]]) -> list[str]:
    """Returns a sentence for each set of schemes with equal caches, such as "Caches: core 200 objects, edge 7 × 5.6
    MB.".
    """
    labels_by_text: dict[str, list[str]] = {}
    for label, all_caches in schemes:
        words = [_described(caches) for caches in all_caches if caches.limit]
        if len(words) > _MOST_SHOWN:
            words[_MOST_SHOWN:] = [f"and {len(words) - _MOST_SHOWN:,} more sizes"]
        labels_by_text.setdefault(", ".join(words) or "none", []).append(label)
    if len(labels_by_text) == 1:
        return [f"Caches: {text}." for text in labels_by_text]
    return [f"Caches of {', '.join(labels)}: {text}." for text, labels in labels_by_text.items()]


def _described(caches: Caches) -> str:
    objects = "1 object" if caches.limit == 1 else f"{caches.limit:,} objects"
    size = BYTES.brief(caches.limit) if caches.unit == "bytes" else objects
    count = f"{caches.count} × " if caches.count > 1 else ""
    largest = f" (of up to {BYTES.brief(caches.largest)})" if caches.largest else ""
    return f"{caches.group} {count}{size}{largest}"
