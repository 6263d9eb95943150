"""--motions: what one stage needs to divide its energy into translation, rotation and internal motion."""

from collections.abc import Mapping

from mpitemp.errors import MpitempError, caution, note, silenced, warn
from mpitemp.physics.bias import Bias
from mpitemp.physics.molecular import MolecularMotion
from mpitemp.physics.motion_series import MotionRecipe
from mpitemp.physics.recipe import Recipe
from mpitemp.plan.atoms.arrangement import Arrangement, arrange
from mpitemp.plan.stage.conditions import StageHeat, is_of_pairs
from mpitemp.plan.stage.counting import unlisted_freedom, warn_of_unlisted
from mpitemp.plan.stage.molecular import StageMolecules, position_field, spin_of, stored_ids
from mpitemp.plan.stage.setup import StageSetup
from mpitemp.spec.computes import Compute, Temp, TempAsphere, TempSphere
from mpitemp.spelling import option

_WHOLE_SYSTEM = "thermo_temp"
_PLAIN_STYLES = (Temp, TempSphere, TempAsphere)


class StageMotions:
    """A stage's molecules and spin. With `placed`, the molecules' centres of mass are wanted too."""

    def __init__(self, setup: StageSetup, placed: bool = False) -> None:
        self._setup, self._flag = setup, option("motions", True)
        conditions = setup.inputs.simulation.conditions(int(setup.inputs.stages[setup.frames[0]]))
        heat = StageHeat(setup, "all", conditions, as_stored=False, only_pairs=True)
        self.pairs = tuple(flow.biased.bias for flow in heat.flows.values())
        # The sum of the shares in a molecule does not depend on its shape, so any that must be assumed is no matter.
        with silenced():
            self._lost = heat.lost
        self._molecules, self._spin = StageMolecules(setup, "all"), spin_of(setup, self._lost)
        self.positions = None
        if placed or self._molecules.any_flexible(self._lost):
            self.positions = self._position_field()
        self._warn()

    def motion(self, group: str) -> MolecularMotion:
        """The calculation for one group's molecules."""
        if left_out := self._molecules.atoms_left_out(group):
            caution(
                f"{self._flag} leaves out {left_out:,} atoms of group {group}, whose molecules are partly frozen, or "
                "lie only partly in the group or the trajectory.",
                "Select whole molecules.",
            )
        return MolecularMotion(group, self._molecules.tables, self.positions, self._lost, self._spin)

    def recipes(self, recipes: Mapping[str, Recipe]) -> dict[str, MotionRecipe]:
        """The motions of the whole system and of the user's groups; or else of every plain temperature."""
        computes = {compute.id: compute for compute in self._setup.stage.computes if compute.id in recipes}
        names = [name for name in computes if name == _WHOLE_SYSTEM or name in self._setup.inputs.request.groups]
        names = names or [name for name, compute in computes.items() if type(compute) in _PLAIN_STYLES]
        return {name: self._recipe(computes[name], recipes[name]) for name in names}

    def arrangement(self, earlier: Arrangement | None) -> Arrangement | None:
        """The arrangement that keeps the molecules whole, and also any clusters that an `earlier` one did."""
        numbers = self._molecules.numbers
        if numbers is None:
            return earlier
        ids = stored_ids(self._setup.atom_index)
        return arrange(ids, numbers) if earlier is None else arrange(ids, numbers, earlier.clusters, earlier.tables)

    @property
    def needs_boxes(self) -> bool:
        inputs = self._setup.inputs
        return self.positions == "position" and inputs.reader.boxes(inputs.frames) is not None

    def _recipe(self, compute: Compute, whole: Recipe) -> MotionRecipe:
        biases = self.pairs
        if whole.bias != Bias(compute.group) and not is_of_pairs(compute):
            biases = (*biases, whole.bias)
        return MotionRecipe(whole, self.motion(compute.group), biases)

    def _position_field(self) -> str:
        """A system in vacuum has no box, and its plain positions serve."""
        inputs = self._setup.inputs
        field = position_field(inputs) or "position"
        inputs.require([field], f"{self._flag}, with molecules that are not rigid,")
        return field

    def _warn(self) -> None:
        setup = self._setup
        fields, deform = setup.inputs.contents.fields, setup.stage.deform
        if unlisted := unlisted_freedom(setup):
            warn_of_unlisted(unlisted)
        if self._spin is None and fields & {"omega", "angmom"}:
            needed = ["radius"] if "omega" in fields else ["quat", "shape"]
            try:
                setup.inputs.require(needed, "the spin of particles")
            except MpitempError as error:
                caution(f"{self._flag} leaves out spin: {error}")
        elif self._spin is None and self._molecules.numbers is None:
            self._say_that_atoms_are_single()
        if self._molecules.numbers is not None and deform is not None and deform.remap == "v":
            warn(
                "under fix deform remap v, the shear within a molecule counts as its rotation and internal motion, "
                "and so does the jump in velocity across the box's side.",
                "mpitemp check takes that flow out.",
            )

    def _say_that_atoms_are_single(self) -> None:
        described = self._setup.atom_index.described
        if described is not None and (described.has("bonds") or described.has("molecules")):
            note("there are no molecules and no spin, so all the motion is translation.")
            return
        caution(
            "no molecules or spin are known, so each atom counts as a molecule and all the motion is translation.",
            f"If there are molecules, give {option('top')} a file that has them.",
        )
