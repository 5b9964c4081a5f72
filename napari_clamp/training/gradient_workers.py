"""Two copies of a network that work out gradients side by side.

A training batch is too small to share out well between cores. The copies hand in their gradients strictly
by turns, each one step stale, so the result does not depend on which is faster.
"""

import copy
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from napari_clamp.training.losses import Objective
from napari_clamp.training.scenes import SceneMaker
from napari_clamp.training.winograd import accelerate

COPIES = 2


class GradientWorkers:
    def __init__(self, network: nn.Module, objective: Objective, maker: SceneMaker, seed: tuple[int, int]) -> None:
        self._network, self._threads = network, torch.get_num_threads()
        self._share = max(1, self._threads // COPIES)
        self._pool = ThreadPoolExecutor(COPIES, initializer=torch.set_num_threads, initargs=(self._share,))
        self._turns: deque[tuple[nn.Module, Iterator[Tensor], Future[float]]] = deque()
        for index in range(COPIES):
            replica = copy.deepcopy(network)
            accelerate(replica)
            self._start(replica, objective(replica, maker, np.random.default_rng([*seed, index])))

    def __enter__(self) -> Self:
        torch.set_num_threads(self._share)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()
        torch.set_num_threads(self._threads)

    @contextmanager
    def next_gradient(self) -> Iterator[float]:
        """Gives the loss, with its gradient set on the network. Afterwards the copy goes on from the new weights."""
        replica, losses, work = self._turns.popleft()
        loss = work.result()
        for shared, own in zip(self._network.parameters(), replica.parameters(), strict=True):
            shared.grad, own.grad = own.grad, None
        yield loss
        replica.load_state_dict(self._network.state_dict())
        self._start(replica, losses)

    def _start(self, replica: nn.Module, losses: Iterator[Tensor]) -> None:
        self._turns.append((replica, losses, self._pool.submit(_differentiate_next, losses)))


def _differentiate_next(losses: Iterator[Tensor]) -> float:
    with torch.no_grad():
        loss = next(losses)
    loss.backward()
    return loss.item()
