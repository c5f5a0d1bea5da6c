"""Where the user of each request is, which stations cover it, and which one serves it. No scheme has a say in this."""

from collections.abc import Iterator, Sequence
from itertools import count
from math import floor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgebed.common.seeds import stream
from edgebed.experiment.bearer import STEP_S, Bearer
from edgebed.experiment.user_numbers import user_numbers
from edgebed.schemes.base import Request
from edgebed.schemes.user import User
from edgebed.topologies.network import Topology
from edgebed.topologies.radio import Points
from edgebed.workloads.base import Workload
from edgebed.workloads.mobility.tracks import Tracks

MEASUREMENTS_PER_S = 10  # a moving user compares the stations' signals this often

_PASSERS_PER_DRAW = 20_000  # a long warm-up's users would fill the memory if they were drawn at once
_SIGNALS_AT_ONCE = 20_000
_STEPS_AT_ONCE = 16


def latest_measurements(times: ArrayLike, start_s: float) -> NDArray[np.int64]:
    """Returns the number of a user's latest measurement of the signals at each time. Number 0 is at `start_s`."""
    return np.asarray(np.floor(np.subtract(times, start_s) * MEASUREMENTS_PER_S + 1e-6), np.int64)


def measurement_times(numbers: NDArray[np.int64], start_s: float) -> NDArray[np.float64]:
    return np.maximum(0, start_s + numbers / MEASUREMENTS_PER_S)


class Reception(NamedTuple):
    """A radio user, with the rate that each station could give it alone."""

    user: User
    rates_alone: Sequence[float]  # bit/s by cell, with the cell to itself


class _Traits(NamedTuple):
    """The values that are drawn once for each user."""

    spots: NDArray[np.float64]  # they place a user who has no track, in whichever cell it is
    shadowing_db: NDArray[np.float64]  # by station


class RadioUsers:
    """The users of a run with a radio model."""

    def __init__(self, topology: Topology, workload: Workload, seed: int) -> None:
        assert topology.radio and topology.sites
        self._radio, self._sites, self._seed = topology.radio, topology.sites, seed
        self._times, self._cells, self._warmup = workload.times, workload.cells, workload.warmup
        self._start_s = float(workload.times[workload.warmup])  # measurements count from here, as a file's tracks do
        self._tracks = workload.walks if isinstance(workload.walks, Tracks) else None
        self.numbers = user_numbers(workload, topology)  # by place in the workload
        self.ask_again = bool(np.any(np.diff(np.sort(self.numbers)) == 0))
        self._traits = self._draw(int(self.numbers.max()) + 1, seed)
        self._warm_up_traits: dict[int, _Traits] = {}
        self._planned: dict[int, Reception] = {}  # by place, for the next few requests
        self._last_serving: dict[int, tuple[int, int]] = {}  # by user: a measurement's number, and the station then

    def reception(self, request: Request) -> Reception:
        """Describes the request's user. The request must still have the cell that its source gave it."""
        place = self._warmup + request.index
        if request.now != self._times[place] or request.cell != self._cells[place]:  # as in a closed loop
            return self._receptions(self.numbers[[place]], np.array([request.now]), np.array([request.cell]))[0]
        if place not in self._planned:
            span = slice(place, place + 1 + _SIGNALS_AT_ONCE // len(self._sites.points))
            receptions = self._receptions(self.numbers[span], self._times[span], self._cells[span])
            self._planned = dict(enumerate(receptions, place))
        return self._planned[place]

    @property
    def have_tracks(self) -> bool:
        return self._tracks is not None

    def bearer(self, request: Request) -> Bearer:
        """Returns the bearer of a request that has its cell and its rate."""
        assert request.user
        later_rates = self._later_rates(request.user, request.cell, request.now)
        return Bearer(request.now - self._start_s, request.user.rate, later_rates)

    def best_rates(self) -> NDArray[np.float64]:
        """Returns, by measured request as it is planned, the most that any station could give its user."""
        places = np.arange(self._warmup, len(self._times))
        rates = []
        for part in np.array_split(places, 1 + len(places) * len(self._sites.points) // 1_000_000):
            traits = self._traits_of(self.numbers[part])
            points, _, _ = self._whereabouts(self.numbers[part], self._times[part], self._cells[part], traits)
            signals = self._radio.signals_dbm(self._sites.distances(points), traits.shadowing_db)
            rates.append(self._radio.rates_alone(signals).max(axis=1))
        return np.concatenate(rates)

    def at_places(self, places: NDArray[np.intp]) -> list[User]:
        """Returns the users of these planned requests."""
        receptions = self._receptions(self.numbers[places], self._times[places], self._cells[places])
        return [reception.user for reception in receptions]

    def serving_over_time(self, user: int, times: NDArray[np.float64], cells: NDArray[np.integer]) -> NDArray[np.intp]:
        """Returns one user's serving station at consecutive measurements, given the cell that it is in at each."""
        users = np.full(len(times), user)
        traits = self._traits_of(users)
        points, _, is_on_track = self._whereabouts(users, times, cells, traits)
        signals = self._radio.signals_dbm(self._sites.distances(points), traits.shadowing_db)
        serving = signals.argmax(axis=1)
        if is_on_track.any():
            # The hysteresis follows the whole track, also while a handover event has put the user elsewhere.
            along_track = signals if is_on_track.all() else self._signals_at(users, times)
            (first_station,) = self._serving_on_tracks(users[:1], times[:1])
            serving[is_on_track] = self._with_hysteresis(first_station, along_track)[is_on_track]
        return np.asarray(serving)

    def _later_rates(self, user: User, cell: int, asked_s: float) -> Iterator[float]:
        """Yields a request's rate in the middle of each step after the first, if its user is on a track.

        The user keeps its share of a cell. It gets the bytes from the request's station until it hands over.
        """
        if not (self._tracks and 0 <= user.number < self._tracks.user_count):
            return
        (start,), _ = self._tracks.at(np.array([user.number]), np.array([asked_s]))
        if abs(start - user.position) > 1e-3:  # a handover event has taken it off its track
            return
        serving = user.serving
        for first in count(1, _STEPS_AT_ONCE):
            times = asked_s + STEP_S * (first + 0.5 + np.arange(_STEPS_AT_ONCE))
            measured = self._signals_at(np.full(_STEPS_AT_ONCE, user.number), times)
            stations = self._with_hysteresis(serving, measured).tolist()
            for station, rates in zip(stations, self._radio.rates_alone(measured), strict=True):
                if station != serving:
                    cell = serving = station
                yield user.share * float(rates[cell])

    def _receptions(
        self, users: NDArray[np.int64], times: NDArray[np.float64], cells: NDArray[np.integer]
    ) -> list[Reception]:
        traits = self._traits_of(users)
        points, velocities, is_on_track = self._whereabouts(users, times, cells, traits)
        metres = self._sites.distances(points)
        signals = self._radio.signals_dbm(metres, traits.shadowing_db)
        serving = signals.argmax(axis=1)
        if is_on_track.any():
            serving[is_on_track] = self._serving_on_tracks(users[is_on_track], times[is_on_track])
        in_range = [[station] for station in serving.tolist()]
        if self._radio.coverage_m:
            rows, stations = np.nonzero(metres <= self._radio.coverage_m)
            strongest_first = np.argsort(-signals[rows, stations], kind="stable")
            for row, station in zip(rows[strongest_first].tolist(), stations[strongest_first].tolist(), strict=True):
                in_range[row].append(station)
        covering = [tuple(dict.fromkeys(stations)) for stations in in_range]
        described = map(User, users.tolist(), points.tolist(), velocities.tolist(), serving.tolist(), covering)
        return list(map(Reception, described, self._radio.rates_alone(signals).tolist()))

    def _whereabouts(
        self, users: NDArray[np.int64], times: NDArray[np.float64], cells: NDArray[np.integer], traits: _Traits
    ) -> tuple[Points, Points, NDArray[np.bool_]]:
        """Returns positions and velocities, and who is on its track. A handover event takes a user off it."""
        points = self._sites.spots(cells, traits.spots)
        if not self._tracks:
            return points, np.zeros_like(points), np.zeros(len(users), bool)
        has_track = (users >= 0) & (users < self._tracks.user_count)
        tracked, velocities = self._tracks.at(np.where(has_track, users, 0), times)
        is_on_track = has_track & (self._sites.nearest(tracked) == cells)
        return np.where(is_on_track, tracked, points), np.where(is_on_track, velocities, 0), is_on_track

    def _serving_on_tracks(self, users: NDArray[np.int64], times: NDArray[np.float64]) -> NDArray[np.intp]:
        """Returns the station that serves each user on a track.

        A user hands over at the first measurement in which another station beats its own by the hysteresis.
        """
        ticks = latest_measurements(times, self._start_s)
        signals = self._measure(users, ticks)
        serving = signals.argmax(axis=1)
        for row in np.flatnonzero(~self._have_clear_winner(signals)).tolist():
            serving[row] = self._serving_by_history(int(users[row]), int(ticks[row]))
        return np.asarray(serving)

    def _serving_by_history(self, user: int, tick: int) -> int:
        """Goes back to a measurement that settles the serving station, and follows the handovers from there."""
        first_tick = floor(-self._start_s * MEASUREMENTS_PER_S)
        known_tick, known_station = self._last_serving.get(user, (first_tick, None))
        if known_tick > tick:
            known_tick, known_station = first_tick, None
        span = 32
        while True:
            ticks = np.arange(max(known_tick, tick - span), tick + 1)
            signals = self._measure(np.full(len(ticks), user), ticks)
            if ticks[0] == known_tick or self._have_clear_winner(signals[:1])[0]:
                break
            span *= 4
        station = known_station if ticks[0] == known_tick and known_station is not None else int(signals[0].argmax())
        station = int(self._with_hysteresis(station, signals)[-1])
        self._last_serving[user] = tick, station
        return station

    def _with_hysteresis(self, station: int, signals: NDArray[np.float64]) -> NDArray[np.intp]:
        """Returns the serving station at each of these measurements, for a user who had this station before them."""
        serving, strongest, place = np.full(len(signals), station), signals.max(axis=1), 0
        while (is_beaten := strongest[place:] > signals[place:, station] + self._radio.hysteresis_db).any():
            place += int(is_beaten.argmax())
            serving[place:] = station = int(signals[place].argmax())
        return serving

    def _measure(self, users: NDArray[np.int64], ticks: NDArray[np.int64]) -> NDArray[np.float64]:
        return self._signals_at(users, measurement_times(ticks, self._start_s))

    def _signals_at(self, users: NDArray[np.int64], times: NDArray[np.float64]) -> NDArray[np.float64]:
        assert self._tracks
        points, _ = self._tracks.at(users, times)
        return self._radio.signals_dbm(self._sites.distances(points), self._traits.shadowing_db[users])

    def _have_clear_winner(self, signals: NDArray[np.float64]) -> NDArray[np.bool_]:
        rivals = signals >= signals.max(axis=1, keepdims=True) - self._radio.hysteresis_db
        return np.asarray(rivals.sum(axis=1) == 1)

    def _traits_of(self, users: NDArray[np.int64]) -> _Traits:
        spots, shadowing_db = (column[np.maximum(users, 0)] for column in self._traits)
        draws, rows = np.divmod(-1 - users, _PASSERS_PER_DRAW)
        for draw in sorted(set(draws[users < 0].tolist())):
            drawn, is_in_it = self._warm_up_draw(draw), draws == draw
            spots[is_in_it], shadowing_db[is_in_it] = (column[rows[is_in_it]] for column in drawn)
        return _Traits(spots, shadowing_db)

    def _warm_up_draw(self, number: int) -> _Traits:
        if number not in self._warm_up_traits:
            seed = int(stream(self._seed, "warm-up users").integers(2**62, size=number + 1)[-1])
            previous = {key: traits for key, traits in self._warm_up_traits.items() if key == number - 1}
            self._warm_up_traits = previous | {number: self._draw(min(self._warmup, _PASSERS_PER_DRAW), seed)}
        return self._warm_up_traits[number]

    def _draw(self, count: int, seed: int) -> _Traits:
        shadowing_db = stream(seed, "shadowing").normal(0, self._radio.shadowing_db, (count, len(self._sites.points)))
        return _Traits(stream(seed, "positions").random((count, 3)), shadowing_db)
