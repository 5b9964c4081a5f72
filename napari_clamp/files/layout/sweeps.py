"""Chirps that run down as well as up."""

import numpy as np

from napari_clamp.files.layout.findings import Finding, listed
from napari_clamp.files.layout.signatures import Signatures
from napari_clamp.files.layout.steps import agreement, mean_step, steady_turn, weighted_steps

_MOST_STEPS = 32  # of a look, for its mean step
_MOST_LOOKS = 4  # that are searched for a turning point
_SHORTEST_LEG = 3  # steps
_LONGEST_LOOK = 1024  # frames


def one_way(signatures: Signatures, grid: np.ndarray) -> tuple[np.ndarray, list[Finding]]:
    """`grid`, the frames of each look, with every look swept once and in the same direction."""
    findings = []
    if (apex := _turning_point(signatures, grid)) is not None:
        grid = grid[:, : apex + 1] if 2 * apex >= grid.shape[1] - 2 else grid[:, apex:]
        seen = f"The chirp sweeps up and down within each look: it turns back at frame {apex}, with the same speckle."
        findings.append(Finding(seen, f"One sweep of {grid.shape[1]} frames was kept from each look."))
    if (backward := reversed_looks(signatures, grid)).any():
        grid = np.where(backward[:, None], grid[:, ::-1], grid)
        seen = f"The chirp sweeps up and down: it runs the other way in {listed('look', np.flatnonzero(backward))}."
        findings.append(Finding(seen, "The frames were reversed there."))
    return grid, findings


def reversed_looks(signatures: Signatures, grid: np.ndarray) -> np.ndarray:
    """Which looks run against the first, if they alternate, or else against the majority."""
    looks, count = grid.shape
    none, odd = np.zeros(looks, bool), np.arange(looks) % 2 == 1
    # Beside a pattern that stands still, a piston would pass for relief.
    if looks < 2 or count < 2 or signatures.stands_still:
        return none
    middle = grid[:, max(count - _MOST_STEPS, 0) // 2 :][:, : _MOST_STEPS + 1]
    means, common = zip(*(_summary(signatures, look) for look in middle), strict=True)
    agreed = agreement(np.array(means))
    np.fill_diagonal(agreed, 0)
    # A few points have fewer grains of speckle than `chance` allows for, and then even two looks seem alike.
    between = abs(signatures.steps(middle[:-1, :4], middle[1:, :4]) @ signatures.weights).mean()
    chance = float(np.clip(between, signatures.chance, 2.5 * signatures.chance))

    def support(backward: np.ndarray) -> np.ndarray:
        signs = np.where(backward, -1, 1)
        return signs * (agreed @ signs) / (looks - 1)

    # The more looks alternate, the less likely it is that they do so by chance.
    across = agreed[np.ix_(odd, ~odd)]
    if across.mean() < -_beyond_chance(chance, across.size) and (support(odd) > 0).mean() > 0.85:
        return odd
    backward = agreed[abs(agreed).sum(1).argmax()] < 0
    if count >= 8 and support(backward).min() > max(0.3, _beyond_chance(chance, looks - 1)):
        return ~backward if backward.mean() > 0.5 else backward
    # A flat plate has no relief, and only a steady bench tells which way its phase turns.
    if (turns := _steady_turns(np.array(common))) is not None:
        turns = turns * np.where(odd, -1, 1)
        margin = min(abs(turns.mean()), np.pi - abs(turns.mean()))
        if turns.std() < margin * (0.4 if looks >= 6 else 0.2 if looks >= 4 else 0.05):
            return odd
    return none


def is_chirp(signatures: Signatures, grid: np.ndarray) -> bool:
    """Whether the phase keeps turning one way along the rows of `grid`, as it does not from look to look."""
    rows = grid[np.unique(np.linspace(0, len(grid) - 1, 3 * _MOST_LOOKS).astype(int)), : _MOST_STEPS + 1]
    half = rows.shape[1] // 2
    if half < 2:
        return False
    agreed, common = [], []
    for row in rows:
        steps = weighted_steps(signatures, row)
        agreed.append(agreement(np.array([mean_step(steps[: half - 1]), mean_step(steps[half:])]))[0, 1])
        common.append(steps @ np.sqrt(signatures.weights))
    turning = _steady_turns(np.array(common)) is not None
    return turning or bool(np.median(agreed) > _beyond_chance(signatures.chance, len(rows)))


def _turning_point(signatures: Signatures, grid: np.ndarray) -> int | None:
    """The frame after which every look retraces its steps, so that frames on either side show the same field."""
    count = grid.shape[1]
    if signatures.stands_still or not 2 * _SHORTEST_LEG < count <= _LONGEST_LOOK:
        return None
    looks = grid[np.unique(np.linspace(0, len(grid) - 1, _MOST_LOOKS if count <= 256 else 1).astype(int))]
    fields = signatures.phasors[looks] * np.sqrt(signatures.weights)
    products = fields @ fields.conj().swapaxes(1, 2)
    steady = all(steady_turn(look.diagonal(1)) for look in products)
    alike = (products.real if steady else abs(products)).mean(0)
    first, second = np.triu_indices(count, 2)
    # In a plain chirp, how alike two frames are depends only on how far apart they are.
    usual = np.array([np.median(alike.diagonal(lag)) for lag in range(count)])
    excess, sums = alike[first, second] - usual[second - first], first + second
    pairs = np.bincount(sums).clip(1)
    scores = np.bincount(sums, excess) / np.sqrt(pairs) * (pairs >= max(_SHORTEST_LEG, count // 5))
    twice = int(scores.argmax())
    if scores[twice] <= 0:
        return None
    mirrored = sums == twice
    scatter = max(1.5 * float(np.median(abs(excess))), 0.3 * signatures.chance / np.sqrt(len(looks)))
    same = alike[first, second][mirrored]
    retraced = np.quantile(same, 0.25) > max(0.7 * usual[1:].max(), 2 * signatures.chance) and same.mean() > usual[1]
    clear = scores[twice] > 6 * scatter and np.median(excess[mirrored]) > max(scatter, 0.15 * (1 - same.mean()))
    return twice // 2 if retraced and clear else None


def _beyond_chance(chance: float, pairs: int) -> float:
    """How far a mean agreement of this many pairs must be from zero."""
    return float(np.clip(4 * chance / np.sqrt(pairs), 0.03, 0.8))


def _summary(signatures: Signatures, look: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = weighted_steps(signatures, look)
    return mean_step(steps), steps @ np.sqrt(signatures.weights)


def _steady_turns(common: np.ndarray) -> np.ndarray | None:
    """For each row of steps, the signed angle by which they all turn the whole field, if every row has one."""
    angles = np.angle((common / abs(common).clip(1e-9)).sum(1))
    turns = np.array([steady_turn(row) or np.inf for row in common])
    return angles if (abs(abs(angles) - turns) < 0.1).mean() > 0.8 else None
