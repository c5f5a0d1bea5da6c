"""How a process inside the sandbox ends on a fault. The run then fails with the last lines of its log."""

import os
import sys
import traceback
from typing import NoReturn

from edgebed.common.errors import RunFailed, SchemeFault

SCHEME_FAULT = 3  # the exit status after which the log's last line is the whole story


def die(error: BaseException) -> NoReturn:
    """Ends the whole process from any thread or task, which an exception would not."""
    if isinstance(error, RunFailed):
        print("\n" + " ".join(str(error).splitlines()), file=sys.stderr)
    else:
        traceback.print_exception(error)
    sys.stderr.flush()
    os._exit(SCHEME_FAULT if isinstance(error, SchemeFault) else 1)
