"""How a process inside the sandbox ends on a fault. The run then fails with the last lines of its log."""

import os
import sys
import traceback
from typing import NoReturn

from edgebed.errors import RunFailed


def die(error: BaseException) -> NoReturn:
    """Ends the whole process from any thread or task, which an exception would not."""
    if isinstance(error, RunFailed):
        print(error, file=sys.stderr)
    else:
        traceback.print_exception(error)
    sys.stderr.flush()
    os._exit(1)
