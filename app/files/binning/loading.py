"""From rows to streams, with a word on what was chosen."""

from dataclasses import replace

import numpy as np

from app.engine.intake import FIRST_SECONDS
from app.files.binning.events import bin_events
from app.files.binning.stream import Stream
from app.files.binning.tables import bin_table
from app.files.columns.rows import Rows
from app.files.options import Options, Reporter, counted
from app.model.times import excerpt, format_duration

_FEWEST_USEFUL_BINS = 20
_OPENING_BINS = 10


def load_streams(rows: Rows, options: Options, reporter: Reporter) -> list[Stream]:
    """In order of name."""
    options = replace(options, cumulative=rows.is_cumulative)
    if rows.has_counts:
        streams = bin_table(rows, options, reporter)
    else:
        streams = bin_events(rows, rows.size, rows.stream_names, options, reporter)
    if options.match is not None:
        streams = [stream for stream in streams if stream.counts.any()] or streams
    if options.new == "alarm":
        streams = _mark_new(streams)
    streams.sort(key=lambda stream: stream.name)
    starts = [stream.file_time(stream.start * stream.bin) for stream in streams]
    ends = [stream.file_time(stream.stop * stream.bin) for stream in streams]
    longest = max(streams, key=lambda stream: stream.stop - stream.start)
    widths = " and ".join(format_duration(bin) for bin in sorted({stream.bin for stream in streams}))
    reporter.say(
        f"{counted(len(streams), 'stream')} in {counted(longest.stop - longest.start, 'bin')} of {widths}, "
        f"from {longest.when(min(starts))} until {longest.when(max(ends))}."
    )
    if longest.stop - longest.start < _FEWEST_USEFUL_BINS:
        reporter.say("Warning: that is too few bins to learn the usual rate from.")
    if unknown := sum(int(np.isnan(stream.between(stream.start, stream.stop)[1]).sum()) for stream in streams):
        causes = "a missing or unreadable count" + (", or a reset" if options.cumulative else "")
        reporter.say(f"Skipped {counted(unknown, 'bin')} with {causes}.")
    last = max(ends)
    if early := [(stream, end) for stream, end in zip(streams, ends, strict=True) if _stops_early(stream, last - end)]:
        shown = ", ".join(f"{excerpt(stream.name)} at {stream.when(end)}" for stream, end in early[:5])
        reporter.say(
            f"The rows of {counted(len(early), 'stream')} end well before the file does, which is not taken for a "
            f"drop: {shown}{', ...' if len(early) > 5 else '.'}"
        )
    return streams


def _mark_new(streams: list[Stream]) -> list[Stream]:
    """In the file's opening stretch all streams are new, so only those that come later count."""
    opening = min(stream.start * stream.bin for stream in streams)
    end = max(stream.stop * stream.bin for stream in streams)
    marked = []
    for stream in streams:
        used = stream.bins[stream.counts > 0]
        if len(used) and used[0] * stream.bin > opening + max(FIRST_SECONDS, _OPENING_BINS * stream.bin):
            # Its first and last bins are complete after all, as the file covers them.
            stop = max(stream.stop, min(int(used[-1]) + 1, round(end / stream.bin)))
            stream = replace(stream, start=int(used[0]), stop=stop, known_zero_before="new")
        marked.append(stream)
    return marked


def _stops_early(stream: Stream, seconds_left: float) -> bool:
    """Whether the stream would have had a good many more rows, had it gone on."""
    recent = stream.bins[-10:]
    return len(recent) == 10 and seconds_left > 3 * stream.bin * (recent[-1] - recent[0])
