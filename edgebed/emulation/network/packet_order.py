"""Keeps the packets of a veth pair in order, by having one core receive all those of a device.

Otherwise a packet queues on the core that sent it, and one from another core can overtake it.
"""

import os
from collections.abc import Mapping, Sequence
from itertools import cycle

from edgebed.common.linux import Namespace
from edgebed.emulation.sandbox.commands import run_in_each
from edgebed.emulation.sandbox.namespaces import SCRATCH

# A sysfs shows the devices of the namespace that mounts it. On /sys that fails where it is that namespace's already.
_OWN_SYSFS = f"mount -n -t sysfs sysfs {SCRATCH} && cd {SCRATCH}/class/net || exit"


def keep_order(devices: Mapping[Namespace, Sequence[str]]) -> None:
    """Assigns the devices to this process's cores in turn."""
    if os.cpu_count() == 1:  # a kernel for one core may lack the setting
        return
    masks = cycle(map(cpu_mask, sorted(os.sched_getaffinity(0))))
    scripts = {
        namespace: [_OWN_SYSFS, *(f"echo {next(masks)} >{name}/queues/rx-0/rps_cpus" for name in names)]
        for namespace, names in devices.items()
    }
    run_in_each(("unshare", "--mount", "sh", "-e"), scripts)


def cpu_mask(core: int) -> str:
    words, bit = divmod(core, 32)
    return f"{1 << bit:x}" + ",00000000" * words
