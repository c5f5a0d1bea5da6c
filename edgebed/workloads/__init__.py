"""Who asks for what, and when."""

from edgebed.workloads.base import WorkloadSettings
from edgebed.workloads.trace import Trace
from edgebed.workloads.zipf import Zipf

KINDS: dict[str, type[WorkloadSettings]] = {"zipf": Zipf, "trace": Trace}
