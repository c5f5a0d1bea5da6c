"""Where the stations stand, and the rate that each could give a user. Positions are complex numbers of metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import inf
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, PlainValidator

from edgebed.common.settings import Milliseconds, Settings

Points = NDArray[np.complex128]

USUAL_SPACING_M = 1000.0

_LOSS_AT_1_KM_DB, _LOSS_PER_DECADE_DB = 140.7, 36.7
_NEAREST_M = 10
_METRES_PER_DEGREE = 111_195
_DISTANCES_AT_ONCE = 2**20


def _read_efficiency(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < inf
    if not (is_number or value == "shannon"):
        raise ValueError(f'should be bit/s for each Hz, such as 7.4, or "shannon" for no limit, not {value!r}')
    return value


_Efficiency = Annotated[
    float | Literal["shannon"], PlainValidator(_read_efficiency), PlainSerializer(lambda same: same)
]


class Radio(Settings):
    """The [topology.radio] table. The path loss and the defaults are those of Tran et al.'s C-RAN."""

    spacing_m: Annotated[float, Field(ge=20, le=100_000)] | None = None
    coverage_m: Annotated[float, Field(ge=0)] | None = None
    power_dbm: Annotated[float, Field(ge=-50, le=100)] = 20.0
    noise_dbm: Annotated[float, Field(ge=-200, le=0)] = -100.0
    bandwidth_mhz: Annotated[float, Field(ge=0.001, le=100_000)] = 10.0
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 8.0
    interference: bool = True
    # 256-QAM at the highest code rate of LTE and NR.
    max_efficiency: _Efficiency = 7.4
    hysteresis_db: Annotated[float, Field(ge=0, le=30)] = 3.0
    stay: Annotated[Milliseconds, Field(ge=0.001)] | None = None

    def signals_dbm(self, metres: NDArray[np.float64], shadowing_db: NDArray[np.float64]) -> NDArray[np.float64]:
        loss_db = _LOSS_AT_1_KM_DB + _LOSS_PER_DECADE_DB * np.log10(np.maximum(_NEAREST_M, metres) / 1000)
        return np.asarray(self.power_dbm - (loss_db + shadowing_db))

    def rates_alone(self, signals_dbm: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the bit/s, by user and station, of a user who has the station to itself."""
        received = 10 ** (signals_dbm / 10)
        interference = np.maximum(0, received.sum(axis=1, keepdims=True) - received) if self.interference else 0
        sinr = received / (interference + 10 ** (self.noise_dbm / 10))
        hertz = self.bandwidth_mhz * 1e6
        shannon = hertz * np.log1p(sinr) / np.log(2)
        if self.max_efficiency == "shannon":
            return np.asarray(shannon)
        return np.asarray(np.minimum(shannon, hertz * self.max_efficiency))


@dataclass(frozen=True, eq=False)
class Sites:
    """The stations' positions, by cell."""

    points: Points
    hexagon_spacing_m: float | None = None  # if they stand on a grid
    centre_degrees: complex | None = None  # the longitude and latitude of the point 0, if they stand on a map

    @classmethod
    def on_grid(cls, count: int, spacing_m: float) -> "Sites":
        """Returns sites on a grid of hexagons. Cell 0 is in the middle, and the others go round it in rings."""
        rings = int(count**0.5)
        steps = product(range(-rings, rings + 1), repeat=2)
        sites = [(max(abs(a), abs(b), abs(a + b)), a + b * np.exp(1j * np.pi / 3)) for a, b in steps]
        sites.sort(key=lambda site: (site[0], round(np.angle(site[1], deg=True), 6) % 360))
        return cls(spacing_m * np.array([place for _, place in sites[:count]], np.complex128), spacing_m)

    @classmethod
    def at(cls, positions: Sequence[tuple[float, float]], unit: str) -> "Sites":
        """Takes positions east and north, in "degrees", "km" or "m"."""
        points = np.array([complex(*position) for position in positions])
        if unit == "degrees":
            centre = complex(points[0].real, points.imag.mean())
            return cls(projected(points, centre), centre_degrees=centre)
        return cls(points * 1000 if unit == "km" else points)

    def listed(self) -> list[list[float]]:
        """Returns each station's metres east and north."""
        return [[round(point.real, 1), round(point.imag, 1)] for point in self.points.tolist()]

    def distances(self, points: Points) -> NDArray[np.float64]:
        return np.abs(points[:, None] - self.points)

    def nearest(self, points: Points) -> NDArray[np.int32]:
        parts = np.array_split(points, 1 + len(points) * len(self.points) // _DISTANCES_AT_ONCE)
        return np.concatenate([self.distances(part).argmin(axis=1) for part in parts]).astype(np.int32)

    def spots(self, cells: NDArray[np.integer], draws: NDArray[np.float64]) -> Points:
        """Turns three uniform draws for each user into a uniform spot in its cell.

        On a grid a cell is a hexagon, which is three rhombi. Elsewhere it is a disc that reaches half way to the next
        station.
        """
        if self.hexagon_spacing_m:
            side = self.hexagon_spacing_m / np.sqrt(3)
            edge = side * np.exp(1j * np.pi * (1 / 6 + 2 / 3 * np.floor(3 * draws[:, 0])))
            offsets = edge * (draws[:, 1] + draws[:, 2] * np.exp(2j * np.pi / 3))
        else:
            offsets = self._radii_m[cells] * np.sqrt(draws[:, 1]) * np.exp(2j * np.pi * draws[:, 0])
        return np.asarray(self.points[cells] + offsets)

    @cached_property
    def _radii_m(self) -> NDArray[np.float64]:
        """Returns the radius of each station's cell.

        Stations on one mast share a disc. A lone station has that of the usual grid.
        """
        gaps = (np.abs(self.points - point) for point in self.points)
        return np.array([gap[gap > 0].min() / 2 if gap.any() else USUAL_SPACING_M / 2 for gap in gaps])


def projected(degrees: Points, centre: complex) -> Points:
    """Flattens longitudes and latitudes around a centre. Within a city this is right to a part in a thousand."""
    east = (degrees.real - centre.real + 180) % 360 - 180
    north = degrees.imag - centre.imag
    return np.asarray(_METRES_PER_DEGREE * (east * np.cos(np.radians(centre.imag)) + 1j * north))
