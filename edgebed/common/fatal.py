"""How a process inside the sandbox ends on a fault. The run then fails with the last lines of its log."""

import os
import traceback
from typing import NoReturn

from edgebed.common.errors import RunFailed, SchemeFault

SCHEME_FAULT = 3  # with this exit status, the user is shown only the log's end, from FAULT_MARK on
FAULT_MARK = "\nedgebed stops: "


def die(error: BaseException) -> NoReturn:
    """Ends the whole process from any thread or task, which an exception would not."""
    with open(2, "w", closefd=False) as log:  # a user's scheme has `sys.stderr` lead to the terminal
        if isinstance(error, RunFailed):
            print(f"{FAULT_MARK}{error}", file=log)
        else:
            traceback.print_exception(error, file=log)
    os._exit(SCHEME_FAULT if isinstance(error, SchemeFault) else 1)
