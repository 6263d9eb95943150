"""Where a result's masses, count of freedom and units came from."""

from typing import NamedTuple

from mpitemp.model.evidence import Source
from mpitemp.plan.atoms.atom_index import AtomIndex
from mpitemp.plan.atoms.masses import source_of_masses
from mpitemp.plan.inputs.inputs import Inputs
from mpitemp.spelling import as_flag


class Sources(NamedTuple):
    """The three things that turn stored velocities into a temperature."""

    masses: Source
    freedom: Source
    units: Source

    def as_text(self) -> dict[str, str]:
        """The sources by the names that a result gives them."""
        return {"masses": str(self.masses), "count": str(self.freedom), "units": str(self.units)}


def sources_of(atom_index: AtomIndex, local_dof: bool) -> Sources:
    """The sources for the last of the frames analysed. Flags are spelt as on the command line, since this is stored."""
    inputs = atom_index.inputs
    stage = inputs.simulation.stages[inputs.stages[inputs.frames.max()]]
    count = _of_count(inputs, local_dof)
    if count is None and stage.counting.origin == "logged":
        count = Source("logged", "the ratio of the run's kinetic energy to its temperature")
    masses = source_of_masses(atom_index, set_by_run=bool(stage.masses or stage.atom_masses))
    return Sources(masses, count or _of_stated_count(inputs), _of_units(inputs))


def _of_count(inputs: Inputs, local_dof: bool) -> Source | None:
    """The flags that set the count of freedom, if any do."""
    request = inputs.request
    given = {"constraints": request.constraints, "extra_dof": request.extra_dof is not None, "local_dof": local_dof}
    flags = [as_flag(name) for name, is_given in given.items() if is_given]
    return Source("flag", " and ".join(flags)) if flags else None


def _of_stated_count(inputs: Inputs) -> Source:
    simulation = inputs.simulation
    if inputs.states_constraints:
        return Source("stated", simulation.name or (inputs.topology or inputs.contents).name)
    if any(stage.constraints for stage in simulation.stages):
        return Source("stated", simulation.name) if simulation.files else Source("flag", as_flag("lammps"))
    return Source("default", "no file says what was constrained, so every atom counts as free")


def _of_units(inputs: Inputs) -> Source:
    request, simulation, contents = inputs.request, inputs.simulation, inputs.contents
    if request.velocity_unit is not None:
        return Source("flag", as_flag("velocity_unit"))
    if simulation.files and "units" in simulation.states:
        return Source("stated", simulation.name)
    if contents.style or contents.velocity_unit is not None:
        return Source("stated", f"{contents.name} ({contents.format})")
    if request.units:
        return Source("flag", as_flag("units"))
    return Source("stated", simulation.name) if simulation.files else Source("flag", as_flag("lammps"))
