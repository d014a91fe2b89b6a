"""Makes batches ahead of their steps, so that a GPU does not wait for the CPU."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import torch

T = TypeVar("T")


def fetched(make: Callable[[int], T], steps: Iterable[int], ahead: int, device: torch.device) -> Iterator[T]:
    """What `make` gives for each step, in order. With `ahead`, a thread keeps that many ready."""
    if not ahead:
        yield from map(make, steps)
        return
    # A new thread would pin its memory through the first GPU, whichever is this worker's.
    choose = partial(torch.cuda.set_device, device) if device.type == "cuda" else None
    with ThreadPoolExecutor(1, initializer=choose) as thread:
        coming: deque[Future[T]] = deque()
        for step in steps:
            coming.append(thread.submit(make, step))
            if len(coming) > ahead:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
