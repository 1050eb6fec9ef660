"""The service's detectors, run over a file's streams."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from app.files.binning.stream import Stream
from app.files.options import Reporter
from app.model.explanation import Cause
from detector._service import Alarm, Bank, Findings, Missing, what_is_missing

_STREAMS_A_BANK = 2048
_BINS_A_CALL = 1 << 18
_Found = tuple[Stream, Alarm, Missing | None]


@dataclass(frozen=True, slots=True)
class Finding:
    stream: Stream
    alarm: Alarm
    """In its last form, with the file's times."""
    on_grid: Alarm
    """The same with the detector's times."""
    missing: Missing | None
    explanation: Sequence[Cause] = ()


def find_alarms(streams: list[Stream], bank_for: Callable[[float], Bank], reporter: Reporter) -> list[Finding]:
    """`bank_for` makes a bank for a width of bin."""
    found: list[_Found] = []
    total, done = sum(stream.stop - stream.start for stream in streams), 0
    reporter.progress("Scanning", 0)
    for bin in {stream.bin for stream in streams}:
        alike = [stream for stream in streams if stream.bin == bin and stream.known_runs()]
        for low in range(0, len(alike), _STREAMS_A_BANK):
            bank = bank_for(bin)
            members = {bank.add(): stream for stream in alike[low : low + _STREAMS_A_BANK]}
            for row, stream in members.items():
                if stream.known_zero_before:
                    bank.rise_from_zero(row, stream.known_zero_before)
            reports: Findings = []
            missing: dict[tuple[int, int], Missing | None] = {}
            for closed_bins, news in _feed(bank, members):
                reports += news
                for row, alarm in news:
                    missing.setdefault((row, alarm.id), what_is_missing(bank, row, alarm))
                done += closed_bins
                reporter.progress("Scanning", done / total)
            reports += bank.finish(np.array(list(members)))
            reports += [report for row in members if members[row].is_retired for report in bank.end(row, "accepted")]
            # An alarm that is still open has moved on since its last report.
            reports += [(row, alarm) for row in members for alarm in bank.open_alarms(row)]
            last_forms = {(row, alarm.id): alarm for row, alarm in reports}
            found += [(members[key[0]], alarm, missing.get(key)) for key, alarm in last_forms.items()]
    return _in_order(found)


def _feed(bank: Bank, members: dict[int, Stream]) -> Iterator[tuple[int, Findings]]:
    """Close the next stretch of all streams in each call, short enough for progress to show."""
    length = max(_BINS_A_CALL // len(members), 1 << 12)
    stretches = {
        row: [
            (low, min(low + length, stop)) for start, stop in stream.known_runs() for low in range(start, stop, length)
        ]
        for row, stream in members.items()
    }
    for turn in count():
        stretches = {row: own for row, own in stretches.items() if turn < len(own)}
        if not stretches:
            return
        starts, stops = np.array([own[turn] for own in stretches.values()]).T
        bins, counts = zip(*(members[row].between(*own[turn]) for row, own in stretches.items()), strict=True)
        owners = np.repeat(np.arange(len(bins)), [len(own) for own in bins])
        rows = np.array(list(stretches))
        yield (
            int((stops - starts).sum()),
            bank.close(rows, starts, stops, owners, np.concatenate(bins), np.concatenate(counts)),
        )


def find_strongest(streams: list[Stream], bank_for: Callable[[float], Bank], reporter: Reporter) -> list[Finding]:
    banks = {bin: bank_for(bin) for bin in {stream.bin for stream in streams}}
    found: list[_Found] = []
    for done, stream in enumerate(streams, 1):
        if stream.stop > stream.start and (alarm := banks[stream.bin].strongest(stream.start, stream.dense())):
            found.append((stream, alarm, None))
        reporter.progress("Scanning", done / len(streams))
    return _in_order(found)


def _in_order(found: list[_Found]) -> list[Finding]:
    """Numbered as the service would: across streams, as they were detected."""
    found.sort(key=lambda each: (each[0].file_time(each[1].detected_at), each[0].name))
    findings = []
    for number, (stream, alarm, missing) in enumerate(found, 1):
        time, early, late, detected_at = map(stream.file_time, (alarm.time, *alarm.time_range, alarm.detected_at))
        moved = replace(alarm, id=number, time=time, time_range=(early, late), detected_at=detected_at, settled=True)
        if alarm.ended_at is not None:
            moved = replace(moved, ended_at=stream.file_time(alarm.ended_at))
        findings.append(Finding(stream, moved, alarm, missing))
    return findings
