"""How long a body takes over links that it has to itself, with TCP's slow start."""

import numpy as np
from numpy.typing import NDArray

from edgebed.experiment.plan import FRAME_BYTES

Column = NDArray[np.float64]

_SEGMENT_BYTES = 1448
SYN_WINDOW_BYTES = 44 * _SEGMENT_BYTES
INITIAL_WINDOW_BYTES = 100 * _SEGMENT_BYTES


def sending_ms(size: Column, ms_per_byte: Column) -> Column:
    return size * ms_per_byte * FRAME_BYTES / _SEGMENT_BYTES


def pauses_ms(size: Column, ms_per_byte: Column, rtt_ms: Column, window: Column | float) -> Column:
    """The waits for acknowledgements on one connection, whose first window is this."""
    waited, left = np.zeros(len(size)), size - window
    windows = np.full(len(size), window, np.float64)
    while (left > 0).any():
        waited += (left > 0) * np.maximum(0, rtt_ms - sending_ms(windows, ms_per_byte))
        windows = np.where(windows < INITIAL_WINDOW_BYTES, INITIAL_WINDOW_BYTES, 2 * windows)
        left -= windows
    return waited
