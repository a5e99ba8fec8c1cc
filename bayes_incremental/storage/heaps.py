"""Checking the one part of our HDF5 files that has no checksum, before the HDF5 library reads it.

Text is kept in "global heaps", where each object states its own size. The library trusts those
sizes: a wrong one can make it loop for ever, or read outside its buffer.
"""

import re
import struct

import h5py

_SIGNATURE = re.compile(b"GCOL\x01")
_HEAP = struct.Struct("<8xQ")  # Its size, with this header.
_OBJECT = struct.Struct("<H6xQ")  # Its number, and its size without this header.
_ALIGNMENT = 8


def are_sound(file: h5py.File, image: bytes) -> bool:
    """Whether each heap in an open file, whose bytes are `image`, is filled by its objects."""
    # An array may hold a heap's signature by chance, so only the gaps between them are searched.
    stored = ((array.id.get_offset(), array.id.get_storage_size()) for array in file.values())
    arrays = sorted((start, start + size) for start, size in stored if start is not None)
    gaps = zip([0, *(end for _, end in arrays)], [*(s for s, _ in arrays), len(image)], strict=True)
    found = (match.start() for gap in gaps for match in _SIGNATURE.finditer(image, *gap))
    return all(_is_sound(image, start) for start in found)


def _is_sound(image: bytes, start: int) -> bool:
    if start + _HEAP.size > len(image):
        return False
    place, end = start + _HEAP.size, start + _HEAP.unpack_from(image, start)[0]
    if not place <= end <= len(image):
        return False
    while place + _OBJECT.size <= end:
        number, size = _OBJECT.unpack_from(image, place)
        if number == 0:  # The free space, which comes last and counts its header.
            return place + size == end
        place += _OBJECT.size + size + -size % _ALIGNMENT
    return place <= end
