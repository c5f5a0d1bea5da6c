"""What a scheme is told of the user behind a request, where there is a radio model."""

from typing import NamedTuple


class User(NamedTuple):
    """A user at the moment of a request. Stations go by their cells' numbers, and x + yj is metres east and north."""

    number: int  # the same in all of a user's requests
    position: complex
    velocity: complex  # metres a second
    serving: int  # the strongest station, but for the hysteresis of handovers
    covering: tuple[int, ...]  # the serving station, and then the others in range from the strongest down
    holding: tuple[int, ...] = ()  # with `coverage_m`: those that hold the object, as far as the controller knows
    # These two are set once the request has its cell.
    share: float = 1.0  # the user's share of that cell's time
    rate: float = 0.0  # bit/s, at that share
