"""The [workload.mobility] table."""

from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from edgebed.common.settings import Milliseconds, Settings
from edgebed.common.units import Dimension

_SPEED = Dimension("a speed", "20m/s", {"m/s": Decimal(1), "km/h": 1 / Decimal("3.6")}, ("m/s",))
_Speed = Annotated[float, BeforeValidator(_SPEED.read), Field(le=1000), PlainSerializer(_SPEED.write)]
_Cells = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=2, max_length=2)]
_Place = Annotated[list[Annotated[float, Field(ge=-1e15, le=1e15)]], Field(min_length=2, max_length=2)]

_WAYS = {  # the keys that each way of moving needs, and those that it may have
    ("dwell",): ("users_per_cell", "neighbours"),
    ("speed",): ("users_per_cell",),
    ("file",): (),
    ("x", "y"): ("stations",),
    ("latitude", "longitude"): ("stations",),
}


class Mobility(Settings):
    """Says how users move: from cell to cell, between random waypoints, on a file's tracks, or as a trace says."""

    dwell: Annotated[Milliseconds, Field(gt=0)] | None = None
    speed: _Speed | None = None
    file: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    users_per_cell: Annotated[int, Field(ge=1)] | None = None
    neighbours: list[_Cells] | None = None
    x: str | None = None
    y: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    stations: list[_Place] | None = None

    @model_validator(mode="after")
    def _has_one_way(self) -> "Mobility":
        given = set(self.table())
        for needed, optional in _WAYS.items():
            if given.issuperset(needed):
                others = sorted(given.difference(needed, optional))
                if others:
                    raise ValueError(f"{others[0]} does not go with {' and '.join(needed)}. Remove it")
                return self
        raise ValueError(
            'should say how users move: dwell = "2min", speed = "20m/s", file = "tracks.csv", '
            "or a trace's x and y, or latitude and longitude"
        )

    @property
    def columns(self) -> list[str]:
        """Returns the trace's headings of a position."""
        return [name for name in (self.x, self.y, self.latitude, self.longitude) if name is not None]
