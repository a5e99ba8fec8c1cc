"""Full disks and damaged files, for tests."""

from contextlib import contextmanager

import numpy as np
import pytest

import bayes_incremental as bi
from bayes_incremental.storage import file as container


@contextmanager
def disk_with(room):
    """No file of this process can grow beyond `room` bytes."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def damaged_copies(image, count):
    """Cut short, or with bytes changed anywhere, in the superblock, or in a heap of text."""
    rng, heap = np.random.default_rng(0), image.index(b"GCOL")
    yield from (image[:size] for size in (0, 2, *rng.integers(len(image), size=count // 4)))
    yield image[: heap + 16] + bytes(16) + image[heap + 32 :]  # HDF5 itself never gets past this.
    for low, high in ((4, len(image)), (4, 96), (heap, heap + 4096)):
        for place in rng.integers(low, high, count // 4):
            flipped = bytes([image[place] ^ rng.integers(1, 256)])
            new = (flipped, bytes(64), b"\xff" * 8)[rng.integers(3)]
            yield image[:place] + new + image[place + len(new) :]


def load_damaged_copies(original, copy, count):
    expected = container.load(original)
    for image in damaged_copies(original.read_bytes(), count):
        copy.write_bytes(image)
        try:
            found = container.load(copy)
        except bi.DataError as error:
            assert "truncated or damaged" in str(error)
        else:
            # All but the note of NumPy's version, which the checksum does not cover.
            np.testing.assert_equal(found[:3], expected[:3])
