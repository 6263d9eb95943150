"""Frames in which nothing moves, which may never have been written."""

import numpy as np

from mpitemp.errors import warn
from mpitemp.physics.subset import Subset
from mpitemp.plan.jobs.computes import ComputePlan
from mpitemp.results.series import Results


def warn_of_still_frames(plan: ComputePlan, results: Results) -> None:
    """Warn of frames in which nothing moves, after some in which atoms did.

    Room that a writer set aside and never filled reads as zeros. A run's own files say if it stopped its atoms.
    """
    of_all_atoms = [name for name, recipe in plan.stages[0].recipes.items() if recipe.subset == Subset(("all",))]
    if not of_all_atoms or plan.inputs.simulation.files:
        return
    no_energy = results[of_all_atoms[0]].kinetic_energy == 0
    moving = np.any([series.kinetic_energy > 0 for series in results.values()], axis=0)
    after_motion = results.frame > results.frame[moving].min(initial=results.frame.max())
    still = results.frame[after_motion & ~moving & no_energy]
    if len(still):
        warn(
            f"nothing moves in {len(still):,} of the frames, though atoms did before. The first is "
            f"{plan.inputs.reader.where(int(still.min()))}.",
            "Unless the run stopped its atoms, those frames were never written, and their zeros lower the mean.",
        )
