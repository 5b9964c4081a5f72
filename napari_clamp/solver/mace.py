"""Majorized multi-agent consensus equilibrium, for any agents. It works on NumPy arrays and torch tensors alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from napari_clamp.errors import InputError

Array = Any
Agent = Callable[[Array, Array], Array]


class MajorizedMACE:
    """Solves F(w) = G(w), where F applies each agent to its own w and G gives all of them the weighted mean.

    Where all agents are proximal maps with one sigma squared, the equilibrium minimises the weighted sum of their
    functions.

    Attributes:
        estimate: The present consensus, of the shape and type of `start`.
        rho: The step size. It may be changed between steps.
    """

    def __init__(
        self, agents: Sequence[Agent], start: Array, weights: Sequence[float] | None = None, rho: float = 0.5
    ) -> None:
        """Start every agent from the same point.

        Args:
            agents: Each is called as `agent(w, previous)`, `previous` being its own last output. It forms its
                surrogate there and returns that surrogate's proximal map at w, leaving both arguments unchanged.
                An exact proximal map, or a denoiser, ignores `previous`.
            start: The first estimate: a NumPy array or a torch tensor, of any shape.
            weights: A positive weight for each agent. They are scaled to sum to 1, and are equal by default.
            rho: The step size, between 0 and 1. A half gives Douglas-Rachford splitting.

        Raises:
            InputError: There is no agent, or the weights or `rho` are out of range.
        """
        weights = [1.0] * len(agents) if weights is None else list(weights)
        if not agents or len(weights) != len(agents) or not all(0 < weight < math.inf for weight in weights):
            raise InputError("Give at least one agent, and one positive weight for each.")
        if not 0 < rho < 1:
            raise InputError(f"rho must lie between 0 and 1, not {rho}.")
        self.rho = rho
        self.estimate = start
        self._agents = list(agents)
        self._weights = [weight / sum(weights) for weight in weights]
        self._inputs, self._outputs = [start] * len(agents), [start] * len(agents)

    def step(self) -> Array:
        """Take one Mann iteration, w += 2 rho (G(2 F(w) - w) - F(w)).

        Returns:
            The convergence error |F(w) - G(w)| / |G(w)|, as a scalar of the arrays' own library.
        """
        outputs = [agent(w, r) for agent, w, r in zip(self._agents, self._inputs, self._outputs, strict=True)]
        mean = sum(weight * r for weight, r in zip(self._weights, outputs, strict=True))
        disagreement = sum(((r - self.estimate) ** 2).sum() for r in outputs)
        error = (disagreement / (len(outputs) * (self.estimate**2).sum() + 1e-30)) ** 0.5
        reflected = 2 * mean - self.estimate
        self._inputs = [w + 2 * self.rho * (reflected - r) for w, r in zip(self._inputs, outputs, strict=True)]
        self._outputs = outputs
        self.estimate = self.estimate + 2 * self.rho * (mean - self.estimate)
        return error

    def solve(self, iterations: int = 1000, tolerance: float = 1e-6) -> Array:
        """Step until the agents agree.

        Args:
            iterations: The most steps to take.
            tolerance: The convergence error at which to stop. It is relative, so has no unit.

        Returns:
            The estimate, whether or not it met the tolerance.
        """
        for _ in range(iterations):
            if self.step() <= tolerance:
                break
        return self.estimate
