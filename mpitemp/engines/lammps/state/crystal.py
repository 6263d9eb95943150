"""Follows the atoms that `create_atoms` puts on a lattice, for as long as their sites can be told from a frame."""

from dataclasses import dataclass, field

from mpitemp.engines.lammps.commands.definitions import Definitions
from mpitemp.engines.lammps.commands.names import Cell
from mpitemp.engines.lammps.input.words import Command
from mpitemp.engines.lammps.state.atoms import AtomHistory
from mpitemp.model.crystal import Crystal, Filling


@dataclass
class CrystalHistory:
    """The fillings that were made before the first run."""

    fillings: list[Filling] = field(default_factory=list)
    numbering: int = 0
    """The `AtomHistory.numbering` under which their ids hold."""
    processes: tuple[int, ...] | None = None
    """How many processes share the box along x, y and z, if the log says."""
    first_run: tuple[int, Cell] | None = None
    """The stage and the box of the first run, once that has begun."""
    is_lost: bool = False

    def create_box(self, command: Command) -> None:
        if grid := command.reply(r"(\d+) by (\d+) by (\d+) MPI processor grid"):
            self.processes = tuple(map(int, grid.groups()))

    def create_atoms(self, command: Command, count: int | None, definitions: Definitions, atoms: AtomHistory) -> None:
        """Notes a `create_atoms` that makes `count` atoms. Call it before they are added to the `atoms`."""
        lattice = definitions.lattice
        fills = command.word_at(2) in ("box", "region") and "mol" not in command.words
        if self.first_run or lattice is None or not fills or count == 0:
            return
        self._follow_ids(atoms)
        self.numbering = atoms.numbering
        if count is None or atoms.highest_id is None:
            self.fillings.append(Filling(lattice, None))
        else:
            ids = atoms.highest_id + 1, atoms.highest_id + count
            self.fillings.append(Filling(lattice, ids, self._cuts(definitions.cell)))

    def _cuts(self, cell: Cell) -> tuple[tuple[float, ...], ...] | None:
        """Where the box is cut among the processes, along each axis."""
        if self.processes is None:
            return None
        cuts: list[tuple[float, ...]] = []
        for parts, (lower, upper) in zip(self.processes, cell.spans, strict=True):
            if parts == 1:
                cuts.append(())
            elif lower is None or upper is None or any(cell.tilts or ()):
                return None
            else:
                cuts.append(tuple(lower + (upper - lower) * part / parts for part in range(1, parts)))
        return tuple(cuts)

    def _follow_ids(self, atoms: AtomHistory) -> None:
        """Forgets the fillings' ids if the atoms have been numbered afresh."""
        if atoms.numbering != self.numbering:
            self.fillings = [Filling(each.lattice, None) for each in self.fillings]

    def move(self) -> None:
        """Notes that a command moved atoms. If any were on a lattice, they no longer need be."""
        self.is_lost = self.is_lost or bool(self.fillings)

    def start_run(self, definitions: Definitions, atoms: AtomHistory) -> Crystal | None:
        """The crystal as the frames of the run that now begins can show it."""
        self.first_run = self.first_run or (definitions.stages_ended, definitions.cell)
        self._follow_ids(atoms)
        fillings = tuple(self.fillings)
        if self.is_lost or not fillings:
            return None
        if any(each.ids is None for each in fillings):
            if len({each.lattice for each in fillings}) > 1:
                return None  # Nothing tells which atom was on which.
            fillings = (Filling(fillings[0].lattice, None),)
        stage, cell = self.first_run
        return Crystal(stage, fillings, cell.spans, cell.tilts)
