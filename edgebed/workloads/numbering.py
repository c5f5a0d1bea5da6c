"""Numbers a workload's objects at random, so that an id tells a scheme nothing about requests that it has not seen."""

import hashlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edgebed.common.seeds import stream
from edgebed.workloads.base import Workload, chunks

_REQUESTS_HASHED = 1000


def renumbered(workload: Workload) -> Workload:
    """Gives the objects new ids, in random order.

    A video moves as a whole, so its layers or segments keep their order. Results keep each object's name.
    """
    stride = workload.objects_per_title
    old_titles = _in_random_order(workload, stride)
    old = (old_titles[:, None] * stride + np.arange(stride)).ravel()  # by new id
    new = np.argsort(old).astype(np.int32)
    objects = np.empty_like(workload.objects)
    for chunk in chunks(len(objects)):
        objects[chunk] = new[workload.objects[chunk]]
    true_demand, changes = workload.true_demand, workload.changes
    return replace(
        workload,
        objects=objects,
        object_names=np.array(workload.object_names, object)[old].tolist(),
        aliases=workload.object_names if workload.names_are_ranks else None,
        sizes=workload.sizes[old],
        slices=workload.slices and workload.slices.renumbered(old, new),
        changes=None if changes is None else changes._replace(objects=new[changes.objects]),
        served=[workload.served[obj] for obj in old.tolist()] if workload.served else (),
        true_demand=(lambda: true_demand()[:, old]) if true_demand else None,
    )


def _in_random_order(workload: Workload, stride: int) -> NDArray[np.intp]:
    """Returns the titles in random order.

    The order follows from the requests alone, and not from their names, the catalogue's size or the seed.

    So the same requests break ties alike, whether they were generated or read from a trace.
    """
    count = len(workload.objects)
    first_asked = np.full(len(workload.sizes) // stride, count)
    for chunk in chunks(count):
        np.minimum.at(first_asked, workload.objects[chunk] // stride, np.arange(chunk.start, chunk.stop))
    by_appearance = np.argsort(first_asked, kind="stable")
    head = slice(_REQUESTS_HASHED)
    pattern = np.array([first_asked[workload.objects[head] // stride], workload.cells[head]], "<i8")
    keys = stream(0, "object ids", hashlib.sha256(pattern.tobytes()).hexdigest()).random(len(by_appearance))
    return by_appearance[np.argsort(keys)]
