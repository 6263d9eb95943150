"""Each atom's freedom along each axis, worked out in every frame from the shape of its cluster of constraints."""

from dataclasses import dataclass

import numpy as np

from mpitemp.arrays import Floats, Ints
from mpitemp.errors import MpitempError
from mpitemp.physics.atoms import Atoms, FrameGeometry
from mpitemp.physics.molecular import periodic_cells
from mpitemp.plan.atoms.arrangement import Arrangement, arrange
from mpitemp.plan.stage.molecular import stored_ids
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.topology.directions import ClusterTables, DirectionalShares

_TABLE = "clusters: {}"


def _lack_of_atoms(purpose: str) -> MpitempError:
    return MpitempError(f"{purpose} needs every atom of a constrained molecule, and the trajectory lacks some.")


@dataclass(frozen=True)
class TurningFreedom:
    """Gives a batch's freedom along each axis, from the tables that `StageDirections` has the ranks sent."""

    tables: frozenset[str]
    """The fields of `ClusterTables` that are not None."""
    turns: bool
    """Whether there are clusters, whose shares depend on positions."""
    purpose: str

    @property
    def fields(self) -> frozenset[str]:
        return frozenset({"position"} if self.turns else ())

    def __call__(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        """Each row's freedom along x, y and z, as (frames, rows, 3)."""
        return atoms.remember(self, lambda: self._work_out(atoms, geometry))

    def _work_out(self, atoms: Atoms, geometry: FrameGeometry) -> Floats:
        labels = atoms.labels

        def set_up() -> DirectionalShares:
            columns = dict.fromkeys(ClusterTables._fields) | {
                name: labels.column(_TABLE.format(name))[0] for name in self.tables
            }
            shares, present = DirectionalShares(ClusterTables(**columns), geometry.dimension), labels.mask("all")  # type: ignore[arg-type]
            if not present.all() and shares.lacks_atoms(np.broadcast_to(present, (len(present), atoms.rows))):
                raise _lack_of_atoms(self.purpose)
            return shares

        positions = atoms.fields["position"] if self.turns else None
        return labels.remember(self, set_up).at(positions, periodic_cells(geometry, atoms.at))


class StageDirections:
    """What the ranks need to follow one stage's constraints as they turn. `purpose` is the option that asks for it."""

    def __init__(self, setup: StageSetup, purpose: str) -> None:
        assert setup.freedom.held is not None
        self._setup, self._clusters = setup, ClusterTables.of(setup.freedom.held)
        self._tables = {name: values for name, values in self._clusters._asdict().items() if values is not None}
        self.freedom = TurningFreedom(frozenset(self._tables), bool(self._clusters.cluster.max() >= 0), purpose)
        setup.inputs.require(self.freedom.fields, f"{purpose}, with constraints,")
        cluster, present = self._clusters.cluster, setup.atom_index.present
        if present is not None and ((cluster >= 0) & (present != present[cluster])).any():
            raise _lack_of_atoms(purpose)

    @property
    def needs_boxes(self) -> bool:
        """Whether clusters may lie across the sides of a box. In vacuum there is none."""
        inputs = self._setup.inputs
        return self.freedom.turns and inputs.reader.boxes(inputs.frames) is not None

    def arrangement(self, molecules: Ints | None = None) -> Arrangement:
        """The arrangement that keeps the clusters whole, and any `molecules` too."""
        tables = {_TABLE.format(name): values for name, values in self._tables.items()}
        return arrange(stored_ids(self._setup.atom_index), molecules, self._clusters.cluster, tables)
