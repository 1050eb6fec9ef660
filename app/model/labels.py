"""The labels of many entries as columns, and the limits on one entry's labels."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.model.text import terminal_safe, trim_name

Indexes = NDArray[np.int32]
Pair = tuple[str, str]
"""A label's name, and a value."""
Plain = str | int | float | bool | None

MAX_LABELS = 16
"""Of an entry, and of a stream."""
MAX_LABEL_LENGTH = 120
"""Characters in a name or a value. Longer ones are cut."""
MAX_VALUES = 64
"""Values of one label that a stream keeps counts of. The rest are its remainder."""
MAX_CHILDREN = 100
"""Values of one label that `split_by` watches on their own. The rest share the child `OTHER`."""
OTHER = "(other)"
_ALL_OF_ONE = np.arange(MAX_LABELS, dtype=np.int32)[None]


@dataclass(frozen=True, slots=True)
class Labels:
    """Entry i has `pairs[p]` for each p in `sets[chosen[i]]`. In both arrays, -1 stands for none.

    Make one with `of` or `from_columns`, which take any text and apply the limits.
    """

    pairs: list[Pair]
    sets: Indexes
    chosen: Indexes

    @classmethod
    def of(cls, sets: Sequence[Mapping[str, Plain]], chosen: Indexes | None = None) -> "Labels | None":
        """Entry i has `sets[chosen[i]]`, or none for -1; by default `sets[i]`. None if no entry has a label."""
        if len(sets) == 1:
            pairs, row = _one_set(tuple(islice(sets[0].items(), MAX_LABELS)))
            return cls(pairs, row, np.zeros(1, np.int32) if chosen is None else chosen) if pairs else None
        sizes = np.fromiter(map(len, sets), np.int64, len(sets))
        given, codes = number(chain.from_iterable([labels.items() for labels in sets]))
        places = np.arange(len(codes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        table = np.full((len(sets), min(sizes.max(initial=0), MAX_LABELS)), -1, np.int32)
        kept = places < MAX_LABELS
        table[np.repeat(np.arange(len(sets)), sizes)[kept], places[kept]] = codes[kept]
        return cls.from_table(as_pairs([name for name, _ in given], [value for _, value in given]), table, chosen)

    @classmethod
    def from_columns(
        cls, columns: Mapping[str, tuple[Sequence[Plain], Indexes]], chosen: Indexes | None = None
    ) -> "Labels | None":
        """By name, a label's values, and for each entry an index into them or -1. `chosen` is as for `of`."""
        if not (kept := list(columns.items())[:MAX_LABELS]):
            return None
        names = [name for name, (values, _) in kept for _ in values]
        values = [value for _, (own, _) in kept for value in own]
        sizes, codes = [len(values) for _, (values, _) in kept], [codes for _, (_, codes) in kept]
        shape = [size + 1 for size in sizes]
        if chosen is None and math.prod(shape) < len(codes[0]):
            # Entries repeat a few sets, and each is held once.
            used, chosen = _renumber(np.ravel_multi_index([column + 1 for column in codes], shape), math.prod(shape))
            codes = [(column - 1).astype(np.int32) for column in np.unravel_index(used, shape)]
        return cls.from_table(as_pairs(names, values), join_indexes(codes, sizes).reshape(len(kept), -1).T, chosen)

    @classmethod
    def from_table(cls, pairs: list[Pair], sets: Indexes, chosen: Indexes | None = None) -> "Labels | None":
        """`sets` has rows of indexes into `pairs`, which come from `as_pairs`. `chosen` is as for `of`."""
        if not all(whole := list(map(all, pairs))):
            sets = np.append(np.where(whole, np.cumsum(whole) - 1, -1), -1)[sets]
            pairs = list(filter(all, pairs))
        chosen = np.arange(len(sets), dtype=np.int32) if chosen is None else chosen.astype(np.int32, copy=False)
        return cls(pairs, np.ascontiguousarray(sets, np.int32), chosen) if pairs else None

    def take(self, entries: NDArray[Any] | slice) -> "Labels":
        """Those of some entries, with tables that hold nothing else."""
        used, chosen = _renumber(self.chosen[entries], len(self.sets))
        kept, sets = _renumber(self.sets.take(used, axis=0), len(self.pairs))
        return Labels([self.pairs[index] for index in kept.tolist()], sets, chosen)

    def at(self, entry: int) -> dict[str, str]:
        row = self.sets[self.chosen[entry]].tolist() if self.chosen[entry] >= 0 else []
        return dict(self.pairs[index] for index in row if index >= 0)

    def column(self, name: str) -> tuple[list[str], Indexes]:
        """One label's values, and for each entry an index into them or -1."""
        values, codes = number(value if label == name else None for label, value in [("", ""), *self.pairs])
        by_set = codes[self.sets + 1].max(axis=1, initial=0)
        return values[1:], np.append(by_set - 1, np.int32(-1))[self.chosen]


def label_text(value: Plain) -> str:
    """Printable text of a fit length. An empty name or value is no label."""
    if not isinstance(value, str):
        value = "" if value is None else str(value).lower().removesuffix(".0")
    text = trim_name(value)
    if not text.isprintable():
        text = terminal_safe(text[: MAX_LABEL_LENGTH + 1])
    return text if len(text) <= MAX_LABEL_LENGTH else text[: MAX_LABEL_LENGTH - 1] + "…"


def as_pairs(names: Sequence[Plain], values: Sequence[Plain]) -> list[Pair]:
    return list(zip(_texts(names), _texts(values), strict=True))


def _texts(values: Sequence[Any]) -> Sequence[str]:
    """`label_text` of each. Most need no change, which is quick to see of all at once."""
    with suppress(TypeError):
        if (joined := "".join(values)).isprintable() and max(map(len, values), default=0) <= MAX_LABEL_LENGTH:
            return list(map(str.strip, values)) if " " in joined else values
    return list(map(label_text, values))


def _one_set(given: Sequence[tuple[str, Plain]]) -> tuple[list[Pair], Indexes]:
    pairs = [pair for name, value in given if all(pair := (label_text(name), label_text(value)))]
    return pairs, _ALL_OF_ONE[:, : len(pairs)]


def child_name(stream: str, label: str, value: str) -> str:
    """The stream in which `split_by` watches one value."""
    return f"{stream}{{{label}={value}}}"


def number(items: Iterable[Any], size: int = -1) -> tuple[list[Any], Indexes]:
    """The distinct items in the order met, and each item's index among them."""
    places: defaultdict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, items), np.int32, size)
    return list(places), codes


def join_labels(parts: Sequence[Labels | None], sizes: Sequence[int]) -> Labels | None:
    """The labels of several runs of entries, end to end. `sizes` counts the entries of each."""
    present = [part for part in parts if part is not None]
    if not present or len(parts) == 1:
        return present[0] if present else None
    # Before each part's pairs stands a None, which is where its -1 leads.
    pairs, renumbered = number(chain.from_iterable([None, *part.pairs] for part in present))
    sets = np.zeros((sum(len(part.sets) for part in present), max(part.sets.shape[1] for part in present)), np.intp)
    row, start = 0, 1
    for part in present:
        height, width = part.sets.shape
        np.add(part.sets, start, out=sets[row : row + height, :width])
        row, start = row + height, start + len(part.pairs) + 1
    chosen = join_indexes(
        [np.full(size, -1, np.int32) if part is None else part.chosen for part, size in zip(parts, sizes, strict=True)],
        [0 if part is None else len(part.sets) for part in parts],
    )
    return Labels(pairs[1:], (renumbered - 1).take(sets), chosen)


def join_indexes(columns: Sequence[Indexes], table_sizes: Sequence[int]) -> Indexes:
    """Join columns that each index a table of their own, so that they index the tables laid end to end."""
    joined = np.concatenate(columns)
    starts = np.cumsum([0, *table_sizes[:-1]], dtype=np.int32)
    shifted: Indexes = np.where(joined < 0, joined, joined + np.repeat(starts, [len(column) for column in columns]))
    return shifted


def _renumber(indexes: NDArray[np.integer[Any]], table_size: int) -> tuple[NDArray[np.intp], Indexes]:
    """The rows of a table that are in use, and the indexes into those alone."""
    if 4 * indexes.size < table_size:
        # Only the places that are in use are ever touched, so the table's size costs nothing.
        ordered = np.sort(indexes, axis=None)
        rows = ordered[np.diff(ordered, prepend=np.int32(-1)) > 0].astype(np.intp)
        places = np.empty(table_size + 1, np.int32)
        places[rows], places[-1] = np.arange(len(rows)), -1
        return rows, places.take(indexes)
    used = np.zeros(table_size + 1, np.bool_)
    used[indexes] = True
    places = np.cumsum(used, dtype=np.int32) - 1
    places[-1] = -1
    return np.flatnonzero(used[:-1]), places.take(indexes)
