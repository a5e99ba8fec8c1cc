"""Files and frames, as checked and encoded columns."""

from .encoder import Encoder, encode
from .examples import load_data
from .files import read_data
from .limits import check_memory, check_query
from .preparation import prepare
from .study import Study

__all__ = [
    "Encoder",
    "Study",
    "check_memory",
    "check_query",
    "encode",
    "load_data",
    "prepare",
    "read_data",
]
