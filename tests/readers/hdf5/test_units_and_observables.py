"""Units of mass, and the engine's own temperature, through to the result."""

import warnings

import numpy as np
import pytest
from readers.hdf5.building import DATA, element, h5md, noise, reader_of

import mpitemp
from mpitemp.errors import MpitempError, MpitempWarning

pytestmark = pytest.mark.filterwarnings("error::mpitemp.errors.MpitempWarning", "ignore::mpitemp.errors.MpitempNote")
V, STEPS = 0.25 * noise(5, 30, 3), 10 * np.arange(5)
ARGON, GAS_CONSTANT = 39.948, 8.31446261815324e-3
SQUARES = (V**2).sum(axis=(1, 2))
KELVIN = ARGON * SQUARES / (90 * GAS_CONSTANT)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def argon(path, mass, unit, creator="test"):
    with h5md(path, creator) as atoms:
        element(atoms, "velocity", V, unit="nm ps-1")
        atoms["mass"] = np.full(30, mass)
        if unit:
            atoms["mass"].attrs["unit"] = unit
    return path


def temperatures(path, **options):
    return mpitemp.run(path, extra_dof=0, **options)["thermo_temp"].temperature


@pytest.mark.parametrize(
    ("unit", "daltons"),
    [
        ("kg mol-1", 1000),
        ("kg/mol", 1000),
        ("kg kmol-1", 1),
        ("10-3 kg mol-1", 1),
        ("grams per mole", 1),
        ("mg mol^-1", 1e-3),
        ("kDa", 1000),
        ("kg", 6.02214076e26),
        ("ag", 6.02214076e5),
        ("eV ps2 Angstrom-2", 9648.533212),
    ],
)
def test_units_of_mass(path, unit, daltons):
    np.testing.assert_allclose(temperatures(argon(path, ARGON / daltons, unit)), KELVIN, rtol=1e-8)


def test_masses_without_a_unit_are_not_daltons(path):
    argon(path, ARGON / 6.02214076e26, None)
    with pytest.raises(MpitempError, match=r"(?s)not that of its masses.*--units"):
        temperatures(path)
    np.testing.assert_allclose(temperatures(path, units="si"), KELVIN, rtol=2e-6)
    np.testing.assert_allclose(temperatures(path, mass=ARGON), KELVIN, rtol=1e-12)


def test_masses_in_an_unknown_unit_are_not_those_of_any_style(path):
    with pytest.warns(MpitempWarning, match="'m_e' is not a unit"), pytest.raises(MpitempError, match="no masses"):
        temperatures(argon(path, 72820.7, "m_e"), units="real")


def test_momenta_with_a_unit_need_masses_with_one(path):
    with h5md(path) as atoms:
        element(atoms, "momentum", ARGON * V, unit="u nm ps-1")
        atoms["mass"] = ARGON
    with pytest.raises(MpitempError, match="no known unit for the masses"):
        temperatures(path, units="real")
    np.testing.assert_allclose(temperatures(path, units="md", velocity_unit="nm/ps"), KELVIN)


def halmd(path):
    """Observables come more often than frames, for each group and for all."""
    with h5md(path, "HAL's MD package", group="A") as first:
        for name, rows in (("A", slice(20)), ("B", slice(20, 30)), ("", slice(30))):
            if name:
                group = first.parent.require_group(name)
                element(group, "velocity", V[:, rows])
                group["mass"] = 2.0
            node, count = first.file.require_group(f"observables/{name}"), rows.stop - (rows.start or 0)
            energies = np.full(9, 0.1)
            energies[::2] = (V[:, rows] ** 2).sum(axis=(1, 2)) / count
            node["particle_number"] = count
            element(node, "temperature", energies * 2 / 3, 5 * np.arange(9))
            element(node, "kinetic_energy", energies[::4], 20 * np.arange(3))
    return path


@pytest.mark.parametrize("particles", [None, "A", "B"])
def test_halmd_verifies_with_its_own_count(path, particles):
    verdict = mpitemp.run(halmd(path), units="lj", extra_dof=0, particles=particles, verify=True).verdicts[0]
    assert (verdict.ok, verdict.lines) == (
        True,
        ("thermo_temp matches the file at 5 steps (temperature, kinetic_energy).",),
    )


def test_another_count_leads_to_the_flag(path):
    with pytest.warns(MpitempWarning, match="differs from the file's temperature"):
        mpitemp.run(halmd(path), units="lj")
    assert "Add --extra-dof 0." in mpitemp.run(path, units="lj", verify=True).verdicts[0].lines[1]


@pytest.mark.parametrize("units", [None, "real"])
def test_hymd_stores_totals_and_leaves_zeros(path, units):
    with h5md(path, "Hylleraas MD") as atoms:
        element(atoms, "velocity", V.astype("f4"), unit="nm ps-1")
        atoms["mass"], steps = np.full(30, ARGON), np.append(STEPS, [0, 0])
        thrice = np.repeat(np.append(KELVIN, [0, 0])[:, None], 3, axis=1).astype("f4")
        element(atoms.file, "observables/temperature", thrice, steps, unit="Kelvin")
        totals = np.append(ARGON * SQUARES / 2, [0, 0])[:, None].astype("f4")
        element(atoms.file, "observables/kinetic_energy", totals, steps, unit="kJ mol-1")
    verdict = mpitemp.run(path, extra_dof=0, units=units, verify=True).verdicts[0]
    assert verdict.lines == ("thermo_temp matches the file at 5 steps (temperature, kinetic_energy).",)
    assert not mpitemp.run(path, extra_dof=0, units=units, mass=40, verify=True).verdicts[0].ok


@pytest.mark.parametrize(
    ("creator", "title", "values", "unit", "number", "given"),
    [
        ("test", "temperature", KELVIN, "K", 30, True),
        ("test", "temperature", KELVIN, "K", None, True),
        ("test", "temperature", KELVIN, "K", 31, False),  # The file has only some of the particles.
        ("test", "temperature", np.full(5, 300.0), "K", None, False),  # A target.
        ("test", "temperature", KELVIN, "kJ mol-1", None, False),
        ("test", "temperature", KELVIN, None, None, False),
        ("test", "temperature", np.outer(KELVIN, [1, 2, 3]), "K", None, False),
        ("test", "kinetic_energy", SQUARES, "kJ mol-1", None, False),  # For each particle, or for all?
        ("MDAnalysis", "temperature", KELVIN, "K", None, False),
    ],
)
def test_only_what_is_sure_is_given(path, creator, title, values, unit, number, given):
    with h5md(path, creator) as atoms:
        element(atoms, "velocity", V, unit="nm ps-1")
        element(atoms.file, f"observables/{title}", values, unit=unit)
        if number:
            atoms.file["observables/particle_number"] = number
    assert [each.values.tolist() for each in reader_of(path).reported()] == [values.tolist()] * given


def test_the_thermodynamics_module_means_per_particle(path):
    with h5md(path) as atoms:
        atoms.file.create_group("h5md/modules/thermodynamics")
        element(atoms, "velocity", V, unit="nm ps-1")
        element(atoms.file, "observables/all/kinetic_energy", ARGON * SQUARES / 60 / 4.184, unit="kcal mol-1")
    assert mpitemp.run(path, mass=ARGON, verify=True).verdicts[0].ok


@pytest.mark.parametrize("name", ["znh5md.h5", "znh5md_old.h5"])
def test_znh5md_files_are_ases(name):
    with warnings.catch_warnings(action="ignore"):
        assert reader_of(DATA / name).contents.engine == "ase"
