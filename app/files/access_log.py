"""Apache's and nginx's access logs, in the common and the combined format."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.layout import BadRow, Chunk
from app.files.source import Source

_TIME = r"\d\d?/\w{3}/\d{4}:[^\]]+|\d{4}-\d\d-\d\dT[^\]]+"
_LINE = (
    rf"^(?:\S+:\d+ )?(?P<source>[^\s,]+)[^\[]* \[(?P<time>{_TIME})\]"
    r'(?: "(?P<method>[A-Z]*) ?(?P<path>[^ ?"\\]*)(?:[^"\\]|\\.)*" (?P<status>\d{3}))?'
)


def is_access_log(head: str) -> bool:
    lines = [line[:2000] for line in head.split("\n", 50)[:50] if line.strip()]
    return 2 * sum(bool(re.match(rf'[^\s",]\S* [^\[]*\[(?:{_TIME})\] "', line)) for line in lines) >= len(lines)


class AccessLog:
    kind = "an access log"
    delimiter = " "

    def __init__(self, source: Source) -> None:
        self._source = source
        self.names = ["time", "source", "method", "path", "status"]

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        wanted = [self.names[column] for column in columns]
        # Captures cost most of the time, so stop after the date where nothing further is wanted.
        pattern = _LINE if {"method", "path", "status"} & set(wanted) else _LINE[: _LINE.index('(?: "')]
        for line, block in self._source.blocks():
            texts = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([block[:-1]], pa.string()), "\n").flatten())
            parts = pc.extract_regex(texts, pattern)
            fits = np.asarray(parts.is_valid())
            broken = [
                BadRow(line + place, text, "a line of an access log")
                for place in np.flatnonzero(~fits).tolist()
                if (text := texts[place].as_py())
            ]
            parts = parts.filter(fits)
            yield Chunk(line + np.flatnonzero(fits), [parts.field(name) for name in wanted], broken)
