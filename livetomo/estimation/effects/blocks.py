"""A group's blocks of time at its latest estimate, for the tests of drift and of scatter."""

from functools import cached_property
from typing import Self

import numpy as np

from livetomo.checks.drift import Change, find_change
from livetomo.checks.scatter import Scatter, of_blocks
from livetomo.core.arrays import Reals
from livetomo.estimation.effects.correction import Correction
from livetomo.estimation.partition.blocks import Blocks
from livetomo.maxlike.likelihood import shape_at
from livetomo.maxlike.tubes import ProfileLikelihood


class BlockFits:
    """The blocks' likelihoods at the focus, with the path of the apparatus in each."""

    def __init__(
        self,
        blocks: Blocks,
        profile: ProfileLikelihood,
        focus: int,
        correction: Correction | None,
        earlier: Self | None,
    ) -> None:
        self._basis = profile.basis
        self._state = profile.maxima[focus]
        self._axes = profile.error_axes[focus]
        self._records = [pool.records for pool in blocks.pools]
        self._likelihoods = [pool.summary.likelihoods()[0] for pool in blocks.pools]
        self._errors = None
        if correction:
            tilts, self._errors = correction.of_blocks(focus, self._records)
            pairs = zip(self._likelihoods, tilts, strict=True)
            self._likelihoods = [each._replace(linear=tilt) for each, tilt in pairs]
        self.change: Change | None = earlier.change if earlier else None
        self._tested_at: int = earlier._tested_at if earlier else 0  # records
        # Test again if a block has been added. Large tests are costly.
        step = blocks.records // 5 if self._basis.size > 16 else blocks.length
        if blocks.records >= self._tested_at + step:
            self._tested_at = blocks.records
            self.change = find_change(
                self._basis,
                self._likelihoods,
                self._records,
                blocks.length,
                self._state,
                self._errors,
            )

    def scatter(self, responses: Reals) -> list[Scatter]:
        """Observables move by `responses` (m, D) for one sigma along each of the `error_axes`.

        A `change` of the state has its own alarm, so each side of it has a state of its own.
        """
        record = self.change.record if self.change else 0
        split = np.searchsorted(np.cumsum(self._records), record, side="right")
        gradients, curvatures, errors = self._shapes
        found = [Scatter()] * len(responses)
        for side in (slice(split), slice(split, None)):
            if len(self._records[side]) > 1:
                own = of_blocks(gradients[side], curvatures[side], errors[side], responses)
                found = list(map(Scatter.plus, found, own))
        return found

    @cached_property
    def _shapes(self) -> tuple[Reals, Reals, Reals]:
        axes = self._axes
        shapes = [shape_at(each, self._state) for each in self._likelihoods]
        gradients = np.array([gradient for _, gradient, _ in shapes]) @ axes
        curvatures = axes.T @ np.array([curvature for *_, curvature in shapes]) @ axes
        if self._errors is None:
            return gradients, curvatures, np.zeros((len(shapes), 0, len(axes)))
        return gradients, curvatures, self._errors @ axes
