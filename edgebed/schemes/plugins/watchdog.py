"""Ends a call of a user's scheme that does not return. It samples the threads' stacks, so a call costs nothing."""

import ctypes
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, TypeVar

from edgebed.common.errors import SchemeFault
from edgebed.schemes.plugins.tracebacks import last_line_in

SET_UP_ALLOWANCE = 20  # times the timeout, for the calls that may train or solve
_SET_UP = ("__init__", "place", "part", "figures", "final_figures", "on_placed", "on_timer")
_SAMPLE_S = 0.5
_watching: set[int] = set()  # process ids, as a fork leaves the thread behind
_faults: dict[int, SchemeFault] = {}  # by thread


_F = TypeVar("_F", bound=Callable[..., Any])
_watched: set[CodeType] = set()


class Hung(BaseException):
    """The watchdog raises this in a call that hangs.

    It is not an `Exception`, so the scheme's own `except Exception` does not catch it.
    """


class Timeout(SchemeFault):
    """A call of a user's scheme did not return in time. `problem` says so without the advice."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem)
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.problem} If it is only slow, raise run.scheme_timeout."


def fault_of_hang() -> SchemeFault:
    return _faults.pop(threading.get_ident())


def watched(function: _F) -> _F:
    """Marks a method that calls the user's method of the same name without `call_in_time`.

    Its object must have a `guard`.
    """
    _watched.add(function.__code__)
    return function


@watched
def call_in_time(timeout_s: float, where: str, name: str, method: Callable[..., Any], arguments: Any) -> Any:
    """Calls a user's method, and turns a hang into a fault.

    The watchdog finds this frame, and reads its first three arguments.
    """
    try:
        result = method(*arguments)
        return list(result) if hasattr(result, "__next__") else result
    except Hung:
        raise fault_of_hang() from None


def watch_for_hangs(end_process: Callable[[SchemeFault], object] | None = None) -> None:
    """Starts the watchdog's thread, once in each process. By default the call that hangs raises the fault."""
    if os.getpid() in _watching:
        return
    _watching.add(os.getpid())
    if end_process:  # a daemon, whose own log nobody sees
        sys.stderr = sys.stdout
    if not end_process and sys.platform != "win32" and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGURG, lambda *_: None)
    threading.Thread(target=_watch, args=(end_process,), name="edgebed-watchdog", daemon=True).start()


def _watch(end_process: Callable[[SchemeFault], object] | None) -> None:
    ages: dict[FrameType, float] = {}  # counted in samples, so a stopped process does not age
    while not threading.Event().wait(_SAMPLE_S):
        former, ages = ages, {}
        for thread, top in sys._current_frames().items():
            stack = [frame for frame, _ in traceback.walk_stack(top)]
            call = next((frame for frame in stack if frame.f_code in _watched), None)
            if not call or any(frame.f_globals.get("__name__") == "bdb" for frame in stack):  # a debugger has it
                continue
            ages[call] = former.get(call, -_SAMPLE_S) + _SAMPLE_S
            known = call.f_locals
            known = vars(known["self"].guard) | {"name": call.f_code.co_name} if "self" in known else known
            timeout_s, where, name = known["timeout_s"], known["where"], known["name"]
            if ages[call] >= (limit_s := timeout_s * (SET_UP_ALLOWANCE if name in _SET_UP else 1)):
                fault = Timeout(
                    f"{last_line_in(traceback.extract_stack(top)[-stack.index(call) :])}: {name} has not returned "
                    f"for {limit_s:g} s{where}."
                )
                end_process(fault) if end_process else _interrupt(thread, fault)


def _interrupt(thread: int, fault: SchemeFault) -> None:
    _faults[thread] = fault
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(Hung))
    if sys.platform != "win32" and thread == threading.main_thread().ident:
        signal.pthread_kill(thread, signal.SIGURG)  # ends a sleep or a wait, so that the exception is noticed
