"""Ryu, or os-ken, its continuation. They have the same modules, and a process uses one of them."""

import warnings
from importlib import import_module
from typing import Any

_package = "os_ken"


def choose(name: str) -> None:
    """Chooses between Ryu and os-ken. It must be called before the application is imported."""
    global _package
    _package = name.replace("-", "_")
    if _package == "ryu":
        warnings.filterwarnings("ignore", r"\s*Eventlet is deprecated")  # it would crowd a fault out of the log
        # Ryu imports this name, which eventlet has dropped. Only its web server, which never starts here, uses it.
        vars(import_module("eventlet.wsgi")).setdefault("ALREADY_HANDLED", object())


def module(name: str) -> Any:
    return import_module(f"{_package}.{name}")


def app_class() -> Any:
    return getattr(module("base.app_manager"), "RyuApp" if _package == "ryu" else "OSKenApp")


def wait_to_read(descriptor: int) -> None:
    """Waits until the descriptor is readable.

    Ryu's threads are eventlet's, which run only while this one waits through eventlet. os-ken's need no help.
    """
    if _package == "ryu":
        from eventlet.hubs import trampoline

        trampoline(descriptor, read=True)
