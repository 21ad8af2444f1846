"""Frees the factors of earlier searches. Caches hold them in cycles, and Python does not see how large they are."""

import gc
import time

PATIENCE = 1.5
"""Seconds of work between two collections, each of which takes a few hundredths."""

_collected_at = [time.process_time()]


def free_earlier_work() -> None:
    """Call it before each of many searches."""
    if time.process_time() > _collected_at[0] + PATIENCE:
        gc.collect()
        _collected_at[0] = time.process_time()
