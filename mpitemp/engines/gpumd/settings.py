"""The commands of run.in that are followed, and those that are known to be harmless, from GPUMD 3.9 on."""

from collections.abc import Iterable, Iterator

from mpitemp.engines.allow_list import AllowList, Effect, Setting
from mpitemp.engines.gpumd.input import GpumdCommand

REMEDY = "Add dump_thermo to run.in at the dump's steps, and keep thermo.out: a match with that settles this."

_HANDLED = (
    "run time_step replicate fix move dump_thermo dump_xyz dump_exyz dump_netcdf dump_restart dump_observer active"
)
_ENSEMBLES = """nve nvt_ber nvt_nhc nvt_lan nvt_bdp nvt_bao nvt_qtb nvt_mttk npt_ber npt_scr npt_mttk npt_qtb nph_mttk
heat_nhc heat_lan heat_bdp heat_nhc_power heat_hybrid heat_ttm ttm pimd rpmd trpmd msst nphug
ti ti_spring ti_rs ti_as ti_liquid"""
_MONTE_CARLO = "canonical sgc vcsgc"
_FORCES = "potential kspace dftd3 plumed add_force add_random_force add_spring add_efield electron_stop"
_OTHER_CHANGES = "velocity correct_velocity minimize change_box deform"
_OUTPUTS = """dump_position dump_velocity dump_force dump_cg dump_beads dump_dipole dump_polarizability dump_shock_nemd
compute compute_adf compute_angular_rdf compute_chunk compute_cohesive compute_dos compute_dpdt compute_elastic
compute_es compute_extrapolation compute_gkma compute_hac compute_hnema compute_hnemd compute_hnemdec compute_ic
compute_lsqt compute_msd compute_orientorder compute_phonon compute_rdf compute_sdc compute_shc compute_viscosity"""
_BY_STYLE = ("ensemble", "mc")
"""The commands whose first word is part of the setting's name."""

ALLOWED = AllowList(
    handled={
        *_HANDLED.split(),
        *(f"ensemble {style}" for style in _ENSEMBLES.split()),
        *(f"mc {style}" for style in _MONTE_CARLO.split()),
    },
    harmless={*_FORCES.split(), *_OTHER_CHANGES.split(), *_OUTPUTS.split()},
    not_reproduced={
        "ensemble wall_*": Effect(
            "drives a shock, whose flow and whose wall atoms are counted here as if they were heat",
            "nothing",
            "Take the temperature across the shock with mpitemp profile, which subtracts each bin's flow.",
        )
    },
    remedy=REMEDY,
)


def settings_in(commands: Iterable[GpumdCommand]) -> Iterator[Setting]:
    for command in commands:
        style = command.words[:1] if command.name in _BY_STYLE else []
        yield Setting(" ".join([command.name, *style]), command.where)
