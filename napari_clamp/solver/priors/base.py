"""What a solver needs of a prior."""

from abc import ABC, abstractmethod

from torch import Tensor

from napari_clamp.solver.evidence import Evidence
from napari_clamp.solver.problem import Problem


class PriorAgent(ABC):
    """Maps a volume to a more plausible one."""

    floor = 0.01  # added to the reflectivity in the likelihood, so that an empty voxel can still fill
    leads = False  # whether the data agent's surrogate is formed at this agent's output, not at its own

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def first_guess(self) -> Tensor:
        return self.problem.average

    @abstractmethod
    def __call__(self, w: Tensor, strength: float, evidence: Evidence | None = None) -> Tensor: ...
