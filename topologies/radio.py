"""Hexagonal cells, users placed in them, and the rate that each base station could give a user."""

from itertools import product
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from edgebed.common.seeds import stream
from edgebed.common.settings import Milliseconds, Settings

_LOSS_AT_1_KM_DB, _LOSS_PER_DECADE_DB = 140.7, 36.7
_NEAREST_M = 10


class Radio(Settings):
    """The downlink of Tran et al.'s C-RAN. Positions are complex numbers of metres."""

    spacing_m: Annotated[float, Field(ge=20, le=100_000)] = 1000.0
    power_dbm: Annotated[float, Field(ge=-50, le=100)] = 20.0
    noise_dbm: Annotated[float, Field(ge=-200, le=0)] = -100.0
    bandwidth_mhz: Annotated[float, Field(ge=0.001, le=100_000)] = 10.0
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 8.0
    stay: Annotated[Milliseconds, Field(ge=0.001)] = 120_000.0

    def stations(self, count: int) -> NDArray[np.complex128]:
        """Cell 0 is in the middle, and the others go round it in rings."""
        reach = range(-(tick_times := int(count**0.5)), tick_times + 1)
        sites = [(max(abs(a), abs(b), abs(a + b)), a + b * np.exp(1j * np.pi / 3)) for a, b in product(reach, repeat=2)]
        sites.sort(key=lambda site: (site[0], round(np.angle(site[1], deg=True), 6) % 360))
        return self.spacing_m * np.array([place for _, place in sites[:count]], np.complex128)

    def users(self, home_cells: NDArray[np.int32], cell_count: int, seed: int) -> NDArray[np.complex128]:
        """Each is uniform in its cell's hexagon, which is three rhombi."""
        draws = stream(seed, "positions").random((len(home_cells), 3))
        side = self.spacing_m / np.sqrt(3) * np.exp(1j * np.pi * (1 / 6 + 2 / 3 * np.floor(3 * draws[:, 0])))
        offsets = side * (draws[:, 1] + draws[:, 2] * np.exp(2j * np.pi / 3))
        return np.asarray(self.stations(cell_count)[home_cells] + offsets)

    def rates_alone(self, users: NDArray[np.complex128], cell_count: int, seed: int) -> NDArray[np.float64]:
        """[user, cell] bit/s, with the cell to itself and every other station interfering at full power."""
        metres = np.maximum(_NEAREST_M, np.abs(users[:, None] - self.stations(cell_count)))
        loss_db = _LOSS_AT_1_KM_DB + _LOSS_PER_DECADE_DB * np.log10(metres / 1000)
        loss_db += stream(seed, "shadowing").normal(0, self.shadowing_db, metres.shape)
        received = 10 ** ((self.power_dbm - loss_db) / 10)
        interference = np.maximum(0, received.sum(axis=1, keepdims=True) - received)
        sinr = received / (interference + 10 ** (self.noise_dbm / 10))
        return np.asarray(self.bandwidth_mhz * 1e6 * np.log1p(sinr) / np.log(2))
