"""One call of a user's code: timed, watched, and with any fault traced to its line."""

import json
from collections.abc import Sequence
from operator import methodcaller
from typing import Any, NoReturn

from edgebed.common.errors import SchemeFault
from edgebed.schemes.actions import Written
from edgebed.schemes.base import Request
from edgebed.schemes.plugins.isolation import OwnVariables
from edgebed.schemes.plugins.meter import BusyMeter, perf_counter
from edgebed.schemes.plugins.tracebacks import defined_at, own_traceback, raised_at
from edgebed.schemes.plugins.watchdog import Hung, call_in_time, fault_of_hang


class BadAction(Exception):
    """A user's part returned an action that its cache cannot carry out."""

    def __init__(self, action: object, fault: SchemeFault) -> None:
        self.action, self.fault = action, fault


def located(culprit: object, fault: SchemeFault, context: str = "") -> SchemeFault:
    """Returns a fault that names the line of the culprit, which is an action or a method."""
    place = culprit.written_at() if isinstance(culprit, Written) else defined_at(culprit)
    return SchemeFault(f"{place}: {fault}{context}")


def about(where: str, arguments: Sequence[object]) -> str:
    """Returns a further line for a fault, with the cache and the request."""
    if arguments and isinstance(request := arguments[0], Request):
        where += f" for request {request.index} (object {request.obj}, cell {request.cell}, now = {request.now:.3f})"
    return f"\nIt was called{where}." if where else ""


def as_json(value: object) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=methodcaller("tolist")))  # numpy's types
    except (AttributeError, TypeError, ValueError) as error:
        said = str(error).replace("has no attribute 'tolist'", "is not JSON")
        raise SchemeFault(f"{said}. Give dicts, lists, text and finite numbers") from None


class Guard:
    """Calls a user's method, and checks its result. A subclass has a checking method under each method's name."""

    def __init__(
        self, timeout_s: float, meter: BusyMeter, where: str = "", variables: OwnVariables | None = None
    ) -> None:
        self.timeout_s, self.meter, self.where, self.variables = timeout_s, meter, where, variables

    def __call__(self, owner: object, name: str, *arguments: object) -> Any:
        method = getattr(owner, name)
        if variables := self.variables:
            variables.swap()
        start = perf_counter()
        if start > self.meter.due:
            start = self.meter.read()
        try:
            result = call_in_time(self.timeout_s, self.where, name, method, arguments)
        except BaseException as error:
            self.fail(error, method, arguments)
        finally:
            if variables:
                variables.swap()
        self.meter.cpu_s += self.meter.since(start)
        return self.checked(name, method, arguments, result)

    def fail(self, error: BaseException, method: object, arguments: Sequence[object]) -> NoReturn:
        if isinstance(error, Hung):
            raise fault_of_hang() from None
        if not isinstance(error, Exception | SystemExit):
            raise error
        context = about(self.where, arguments)
        if isinstance(error, SchemeFault):
            raise SchemeFault(f"{error}{context}") from None
        said = raised_at(error)
        if type(error).__name__ == "BdbQuit":
            said = said.replace("BdbQuit: ", "the debugger has quit. It reads the terminal only with --engine model.")
            raise SchemeFault(said) from None
        said = said if ", line " in said else f"{defined_at(method)}: {said}"
        raise SchemeFault(said + context + own_traceback(error)) from error

    def checked(self, name: str, method: object, arguments: Sequence[object], result: object) -> Any:
        try:
            return getattr(self, name)(result, *arguments)
        except BadAction as bad:
            culprit = bad.action if isinstance(bad.action, Written) else method
            raise located(culprit, bad.fault, about(self.where, arguments)) from None
        except SchemeFault as fault:
            raise located(method, fault, about(self.where, arguments)) from None
