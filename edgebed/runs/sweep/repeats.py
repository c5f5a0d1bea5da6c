"""Finds the seeds that would give the very same run, which is then done once."""

import hashlib

from edgebed.experiment.build import Experiment


def fingerprint(experiment: Experiment) -> str | None:
    """Of all that a seed draws before the run. None where it goes on drawing: users' places, losses or jitter."""
    topology, workload = experiment.topology, experiment.workload
    if topology.radio or any(link.shape.loss or link.shape.jitter for link in topology.links):
        return None
    digest = hashlib.sha256(repr((topology.nodes, topology.links, topology.cells, workload.warmup)).encode())
    for column in (workload.times, workload.cells, workload.objects, workload.sizes):
        digest.update(column.data)
    return digest.hexdigest()
