"""The [run] table."""

import re
from collections.abc import Callable
from itertools import compress
from typing import Annotated, Literal

from pydantic import Field, PlainSerializer, WrapValidator, field_validator

from edgebed.common.settings import Milliseconds, Settings

_THIS_MACHINE = re.compile(r"(?:tcp:)?(?:(?:127\.0\.0\.1|localhost):)?([0-9]{1,5})")
_KERNEL_NAME = re.compile(r"[a-z][a-z0-9_]{0,14}")
LINUX_INITIAL_WINDOW = 10  # in segments, as in RFC 6928

# The keys that can require the real clock, each with its name in the manual and the reason.
REAL_TIME = {
    "external_controller": ("`external_controller`", "another program keeps real time"),
    "links": ('`links = "kernel"`', "netem keeps real time"),
    "congestion": ('a `congestion` other than `"reno"`', "only Reno's window grows without reading real time"),
    "dilation": ("a `dilation` other than 1", "there is no real time to stretch"),
}


class _Auto(float):
    """A dilation that is yet to be chosen. Until then it counts as 1."""


def _number_or_auto(given: object, as_number: Callable[[object], float]) -> float:
    if isinstance(given, str) and given != "auto":
        raise ValueError(f'should be a number or "auto", not {given!r}')
    return _Auto(1) if given == "auto" else as_number(given)


_Dilation = Annotated[
    float,
    Field(ge=1e-6, le=1e6),
    WrapValidator(_number_or_auto),
    PlainSerializer(lambda dilation: "auto" if isinstance(dilation, _Auto) else dilation),
]


class RunSettings(Settings):
    """The [run] table: the engine, its clock and pace, and the settings of TCP and of the links."""

    engine: Literal["emulate", "model"] = "emulate"
    pace: Literal["timed", "sequential"] = "timed"
    transfers: Literal["auto", "tcp", "ideal"] = "auto"
    connections: Literal["fresh", "kept"] = "fresh"
    clock: Literal["auto", "virtual", "real"] = "auto"
    congestion: str | None = None
    initial_window: Annotated[int, Field(ge=1, le=1000)] = LINUX_INITIAL_WINDOW
    fast_open: bool = True
    links: Literal["auto", "kernel", "userspace"] = "auto"
    controller: Literal["os-ken", "ryu"] = "os-ken"
    external_controller: str | None = None
    dilation: _Dilation = 1.0
    size_scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    scheme_timeout: Annotated[Milliseconds, Field(ge=1000)] = 30_000.0
    rows: bool = True
    steering: bool = True
    control_delay: bool = False
    bound: bool = True
    report: bool = True
    title: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    within: Annotated[Milliseconds, Field(gt=0)] | None = None
    pcap: bool = False
    snap_length: Annotated[int, Field(ge=0, le=262_144)] = 768

    @property
    def needs_calibration(self) -> bool:
        return self.engine == "emulate" and isinstance(self.dilation, _Auto)

    @property
    def chosen_transfers(self) -> str:
        """Returns how the model moves bodies, "tcp" or "ideal", with "auto" resolved."""
        return self.transfers if self.transfers != "auto" else "tcp" if self.pace == "timed" else "ideal"

    @property
    def has_slow_start(self) -> bool:
        return self.engine == "emulate" or self.chosen_transfers == "tcp"

    @property
    def is_dilated(self) -> bool:
        return self.dilation != 1 or isinstance(self.dilation, _Auto)

    @property
    def real_time_keys(self) -> list[str]:
        is_not_reno = self.congestion not in (None, "reno")
        asked = (self.external_controller, self.links == "kernel", is_not_reno, self.is_dilated)
        return list(compress(REAL_TIME, asked))

    @property
    def is_virtual(self) -> bool:
        return self.clock != "real" and not self.real_time_keys

    @property
    def chosen_clock(self) -> Literal["virtual", "real"]:
        return "virtual" if self.is_virtual else "real"

    @property
    def congestion_control(self) -> str:
        return self.congestion or ("reno" if self.is_virtual else "cubic")

    @property
    def may_pace(self) -> bool:
        """Returns whether TCP may spread even its first window over time, as BBR does."""
        return self.congestion_control not in ("reno", "cubic")

    @field_validator("congestion")
    @classmethod
    def _is_a_kernel_name(cls, given: str | None) -> str | None:
        """Refuses a name that no kernel could have. The name goes into a command that runs as root."""
        if given is not None and not _KERNEL_NAME.fullmatch(given.lower()):
            raise ValueError(f'should be the name of a congestion control, like "cubic" or "bbr", not {given!r}')
        return given and given.lower()

    @field_validator("external_controller", mode="before")
    @classmethod
    def _is_on_this_machine(cls, given: object) -> str:
        """Refuses an address that is not on this machine.

        A scenario from someone else runs as root, and must not make this machine call another.
        """
        match = _THIS_MACHINE.fullmatch(str(given))
        if not match or not 0 < int(match[1]) < 2**16:
            raise ValueError(
                f'should be a port of this machine, like "127.0.0.1:6653", not {given!r}. '
                "To use a controller elsewhere, forward its port with ssh -L"
            )
        return f"127.0.0.1:{int(match[1])}"
