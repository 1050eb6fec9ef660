"""Large journal records are stored as LZ4 frames. No record itself begins as a frame does."""

import lz4.frame

_FRAME_START = b"\x04\x22\x4d\x18"
_START_BYTES = 64
_LEAST_BYTES = 2048
_SAMPLE_BYTES = 1 << 16
_WORTHWHILE_SHARE = 0.8


def compress(record: bytes) -> bytes:
    """Names and counts shrink to a fraction. Events' exact times do not, and a sample finds that out cheaply."""
    if len(record) < _LEAST_BYTES:
        return record
    if len(record) > 8 * _SAMPLE_BYTES:
        piece, step = _SAMPLE_BYTES // 16, len(record) // 16
        sample = b"".join(record[start : start + piece] for start in range(0, len(record), step))
        if len(lz4.frame.compress(sample)) > _WORTHWHILE_SHARE * len(sample):
            return record
    frame: bytes = lz4.frame.compress(record)
    return frame if len(frame) < len(record) else record


def expand(stored: bytes) -> bytes:
    return lz4.frame.decompress(stored) if stored.startswith(_FRAME_START) else stored


def expanded_bytes(stored: bytes) -> int:
    return int(lz4.frame.get_frame_info(stored)["content_size"]) if stored.startswith(_FRAME_START) else len(stored)


def may_begin_with(stored: bytes, text: bytes) -> bool:
    """Without expanding it. The text must be short and not repeat itself: then a frame has it as it is."""
    return text in stored[:_START_BYTES]
