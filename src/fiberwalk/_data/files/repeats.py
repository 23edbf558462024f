"""Tallying a block of observations in NumPy, so that Python splits only its distinct lines."""

import numpy as np

_QUOTE, _LINE_FEED = b'"\n'
_LONGEST_LABEL = 256
# These keep the first 0, 1, ... 8 bytes of a little-endian word.
_FIRST_BYTES = np.array([(1 << 8 * n) - 1 for n in range(9)], np.uint64)


def distinct_lines(block: str, delimiter: str, columns: list[int]) -> list[tuple[int, str, int]]:
    """The first line with each set of texts in `columns`: its position, its text and their number.

    The list is empty unless the lines are regular: of one length, and with ordinary quotes.
    """
    if not block.endswith("\n") or not delimiter.isascii():
        return []
    raw = block.encode(errors="surrogatepass")
    data, mark = np.frombuffer(raw, np.uint8), ord(delimiter[0])
    ends = np.flatnonzero((data == mark) | (data == _LINE_FEED))
    if '"' in block:
        quotes = np.flatnonzero(data == _QUOTE)
        if not np.isin(data[quotes[::2] - 1], (mark, _LINE_FEED, _QUOTE)).all():
            return []
        ends = ends[~np.logical_xor.accumulate(data == _QUOTE)[ends]]
    size = block.count("\n")
    width = len(ends) // size
    if len(ends) % size or width <= max(columns):
        return []
    starts, stops = np.append(0, ends[:-1] + 1).reshape(size, width), ends.reshape(size, width)
    lengths = stops[:, columns] - starts[:, columns]
    if (data[stops[:, -1]] != _LINE_FEED).any() or lengths.max() > _LONGEST_LABEL:
        return []
    # A label is compared eight bytes at a time. Lines are grouped by a hash, which is then checked.
    words = np.ndarray(len(raw) + _LONGEST_LABEL, "<u8", raw + bytes(_LONGEST_LABEL + 8), 0, (1,))
    pieces, key = [], np.zeros(size, np.uint64)
    for j, length in zip(columns, lengths.T, strict=True):
        for k in range(0, length.max(), 8):
            pieces.append(words[starts[:, j] + k] & _FIRST_BYTES[np.clip(length - k, 0, 8)])
            key = (key ^ key >> np.uint64(29) ^ pieces[-1]) * np.uint64(0x9E3779B97F4A7C15)
    keys, times = np.unique(key, return_counts=True)
    group, first = np.searchsorted(keys, key), np.full(len(keys), size)
    np.minimum.at(first, group, np.arange(size))
    if any((piece != piece[first][group]).any() for piece in pieces):
        return []
    found = []
    for i, n in sorted(zip(first.tolist(), times.tolist(), strict=True)):
        # A line without labels may be blank or an observation, so it cannot stand for others.
        labels = b"".join(raw[starts[i, j] : stops[i, j]] for j in columns)
        if not labels.decode(errors="replace").replace('"', "").strip().strip("\ufeff\u200b"):
            return []
        found.append((i, raw[starts[i, 0] : stops[i, -1] + 1].decode(errors="surrogatepass"), n))
    return found
