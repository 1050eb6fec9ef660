"""Who is behind each alarm. The rows are gone through again, and only those around the alarms are held."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from app.engine.labels import explain_history
from app.files.binning.labelled import label_values, tally
from app.files.binning.stream import Stream
from app.files.columns.rows import Rows
from app.files.options import Options, Reporter
from app.files.scanning import Finding
from app.model.labels import OTHER, Labels
from detector._service import Flags, Ints, bin_of

_BINS_BEFORE, _LENGTHS_BEFORE, _EVENTS_BEFORE, _BINS_AFTER = 240, 8, 1000, 60
"""More than an explanation compares."""


def explain(rows: Rows, findings: list[Finding], options: Options, reporter: Reporter) -> list[Finding]:
    wholes, spans = {}, defaultdict(list)
    for finding in findings:
        whole = _whole(finding.stream)
        wholes[whole.name] = whole
        spans[whole.name].append(_span(finding))
    edges = {name: np.sort(np.array(own), axis=0).T for name, own in spans.items()}

    def is_near(stream: Stream, bins: Ints) -> Flags:
        starts, stops = edges[stream.name]
        return np.asarray(np.searchsorted(starts, bins, "right") > np.searchsorted(stops, bins, "right"))

    tallies = tally(rows, list(wholes.values()), rows.label_names, options, is_near)
    explained: list[Finding] = []
    for finding in findings:
        reporter.progress("Explaining", len(explained) / len(findings))
        stream, table = finding.stream, tallies.get(_whole(finding.stream).name)
        if table is not None and not (stream.parent and stream.parent[2] == OTHER):
            table = table[slice(*np.searchsorted(table["bin"].to_numpy(), _span(finding)).tolist())]
            columns = {name: label_values(table, place) for place, name in enumerate(rows.label_names)}
            own = np.ones(len(table), bool)
            if stream.parent:
                values, places = columns.pop(stream.parent[1])
                own = np.array([value == stream.parent[2] for value in values], bool)[places]
            labels = Labels.from_columns({name: (values, places[own]) for name, (values, places) in columns.items()})
            if labels and own.any():
                # A last entry of nothing marks the bins after a drop to silence as seen.
                bins = np.append(table["bin"].to_numpy()[own], min(_span(finding)[1], stream.stop) - 1)
                counts = np.append(table["count"].to_numpy()[own], 0.0)
                labels = replace(labels, chosen=np.append(labels.chosen, np.int32(-1)))
                causes = explain_history(finding.on_grid, stream.bin, bins, counts, labels, finding.missing)
                finding = replace(finding, explanation=causes)
        explained.append(finding)
    return explained


def _whole(stream: Stream) -> Stream:
    return stream.parent[0] if stream.parent else stream


def _span(finding: Finding) -> tuple[int, int]:
    stream, alarm = finding.stream, finding.on_grid
    start = int(bin_of(alarm.time, stream.bin))
    length = max(2 * (round(alarm.detected_at / stream.bin) - start), _BINS_AFTER)
    bins, counts = (own[-_EVENTS_BEFORE:] for own in stream.between(stream.start, start))
    enough = bins[np.nancumsum(counts[::-1])[::-1] <= _EVENTS_BEFORE]
    runs = [run.start for run in finding.missing.earlier] if finding.missing else []
    return min([start - max(_BINS_BEFORE, _LENGTHS_BEFORE * length // 2), *enough[:1].tolist(), *runs]), start + length
