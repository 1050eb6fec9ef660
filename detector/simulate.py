"""Seeded point processes with known changes, for trying detectors out. Times are in seconds.

Each `seed` is an integer or a `numpy.random.Generator`.
"""

import heapq
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from detector._arguments import positive, whole
from detector._grid import Floats, Ints, bin_of

__all__ = ["epidemic", "event_times", "self_exciting", "smooth_plus_jumps", "tree_epidemic"]

_Seed = int | np.random.Generator
_Vertex = TypeVar("_Vertex", bound=Hashable)


def smooth_plus_jumps(
    trend: float | Callable[[Floats], ArrayLike],
    jumps: Iterable[tuple[float, float] | tuple[float, float, float]] = (),
    *,
    duration: float,
    bin: float,
    seed: _Seed,
) -> tuple[Floats, Ints]:
    """A Poisson process from time 0, as a table: the start of each whole bin, and its count.

    `trend` is a rate in events a second, or a function from an array of times to rates. A jump `(time, size)` adds
    `size` to the rate for good, and `(time, size, decay)` fades by a factor of e every `decay` seconds. Where the
    sum is below zero there are no events.

    >>> times, counts = smooth_plus_jumps(lambda t: 100 + t, [(60, 500, 5)], duration=120, bin=1, seed=1)
    >>> float(times[counts.argmax()])
    60.0
    """
    edges = np.arange(int(bin_of(positive("duration", duration), positive("bin", bin))) + 1, dtype=np.float64) * bin
    means = np.zeros(len(edges) - 1)
    # Gauss-Legendre quadrature: a cruder rule's error would show as a change at a million events a second.
    for node, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        rates = trend(edges[:-1] + (node + 1) / 2 * bin) if callable(trend) else trend
        means += np.asarray(rates) * weight / 2 * bin
    for time, size, *fading in jumps:
        since = np.maximum(edges - time, 0)
        decay = positive("decay", fading[0]) if fading else None
        means += size * np.diff(since if decay is None else -decay * np.expm1(-since / decay))
    if not np.isfinite(means).all():
        raise ValueError(f"the rate must be finite, and is not at time {edges[np.isfinite(means).argmin()]:g}")
    return edges[:-1], np.random.default_rng(seed).poisson(np.maximum(means, 0))


def event_times(starts: ArrayLike, counts: ArrayLike, *, bin: float, seed: _Seed) -> Floats:
    """The sorted times of a table's events, scattered uniformly within their bins."""
    times = np.repeat(np.asarray(starts, np.float64), np.asarray(counts))
    return np.sort(times + np.random.default_rng(seed).uniform(0, positive("bin", bin), len(times)))


def self_exciting(rate: float, branching: float, memory: float, *, duration: float, seed: _Seed) -> Floats:
    """The sorted event times of a Hawkes process, whose mean rate tends to `rate` / (1 - `branching`).

    Events come by themselves at `rate` a second. Each sets off `branching` more on average, after exponential delays
    with mean `memory`.
    """
    if not 0 <= branching < 1:
        raise ValueError(f"branching must be at least 0 and below 1, got {branching!r}")
    rng, memory = np.random.default_rng(seed), positive("memory", memory)
    generations = [rng.uniform(0, duration, rng.poisson(positive("rate", rate) * positive("duration", duration)))]
    while len(parents := generations[-1]):
        children = np.repeat(parents, rng.poisson(branching, len(parents)))
        children += rng.exponential(memory, len(children))
        generations.append(children[children < duration])
    return np.sort(np.concatenate(generations))


def epidemic(neighbours: Mapping[_Vertex, Iterable[_Vertex]], origin: _Vertex, *, seed: _Seed) -> dict[_Vertex, float]:
    """When each vertex is infected in an SI epidemic, in which every edge passes it on at rate 1.

    `neighbours` maps a vertex to those that it can infect; the `adj` of a networkx graph will do. The result is in
    order of infection, from `origin` at time 0, and leaves out vertices that are never reached.

    >>> list(epidemic({"a": ["b"], "b": ["a", "c"]}, "a", seed=1))
    ['a', 'b', 'c']
    """
    rng = np.random.default_rng(seed)
    infected: dict[_Vertex, float] = {}
    # The middle entry breaks ties, since vertices need not be comparable.
    attempts, made = [(0.0, 0, origin)], 0
    while attempts:
        time, _, vertex = heapq.heappop(attempts)
        if vertex in infected:
            continue
        infected[vertex] = time
        for neighbour in neighbours.get(vertex, ()):
            if neighbour not in infected:
                made += 1
                heapq.heappush(attempts, (time + rng.exponential(), made, neighbour))
    return infected


def tree_epidemic(height: int = 18, extra_leaves: int = 0, *, seed: _Seed) -> tuple[Floats, int]:
    """`epidemic` from the root of the paper's tree, but fast: each vertex's infection time, and the hub's number.

    The tree is binary, with vertex v the parent of 2v + 1 and 2v + 2. The hub is the first vertex in its last layer
    but one, and has `extra_leaves` more children, which are numbered last.

    >>> times, hub = tree_epidemic(height=3, extra_leaves=100, seed=1)
    >>> len(times), hub, bool(times[hub] < times[15:].min())
    (115, 3, True)
    """
    rng, height = np.random.default_rng(seed), whole("height", height, 1, 26)
    layers = [np.zeros(1)]
    for depth in range(1, height + 1):
        layers.append(np.repeat(layers[-1], 2) + rng.exponential(size=2**depth))
    leaves = layers[-2][0] + rng.exponential(size=whole("extra_leaves", extra_leaves, 0, 2**26))
    return np.concatenate([*layers, leaves]), 2 ** (height - 1) - 1
