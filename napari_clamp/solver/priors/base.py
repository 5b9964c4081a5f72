"""What a solver needs of a prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from torch import Tensor

from napari_clamp.solver.likelihood import LikelihoodTerms
from napari_clamp.solver.problem import Problem


class PriorAgent(ABC):
    """Maps a volume to a more plausible one."""

    floor = 0.003  # added to the reflectivity in the likelihood, so that an empty voxel can still fill
    reach: int | None = None  # it needs the likelihood's terms only this many voxels from a return; None for everywhere

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    def passes_left(self) -> int:
        """Iterations until the prior itself stops changing."""
        return 0

    def first_guess(self) -> Tensor:
        return self.problem.average

    def anchor(self, own_output: Tensor, data_output: Tensor) -> Tensor:
        """Where the likelihood's next surrogate is formed. The paper takes the data agent's last output."""
        return data_output

    def learn(self, terms: LikelihoodTerms, estimate: Tensor) -> Tensor:
        """Form the prior afresh from the likelihood, and return the estimate, moved as far as the prior has."""
        return estimate

    def weighed(self, terms: LikelihoodTerms) -> LikelihoodTerms:
        """The terms that the data agent gets. Multiplying e and s in a voxel multiplies sigma2 there."""
        return terms

    def confined(self, voxelwise: Callable[..., Tensor], *volumes: Tensor) -> Tensor:
        """The function of these volumes, but zero in the voxels that this prior rules out."""
        return voxelwise(*volumes)

    @abstractmethod
    def __call__(self, w: Tensor, strength: float) -> Tensor: ...
