"""Results and series for the tests. The files in version1/ hold `run()` and `profile()`, so their values must stay."""

from dataclasses import fields, is_dataclass

import numpy as np
from scipy.signal import lfilter

from mpitemp.results.profile import Profile
from mpitemp.results.series import Provenance, Results, Series
from mpitemp.units import LAMMPS_STYLES

NAN = np.nan
HOSTILE = (
    "=cmd|' /C calc'!A0",
    "+1",
    "-x",
    "@a",
    "'q",
    'a,"b"',
    "a/b",
    "/",
    ".",
    "%2F",
    "$\\x$",
    "_u",
    "水",
    "a\nb",
    " =1",
)


def series(temperature, pressure=False, definition="all temp"):
    temperature = np.asarray(temperature, float)
    tensor = temperature[:, None] * [1, 2, 4, 0.5, -0.25, 0]
    extra = (temperature * 8, tensor * 16) if pressure else ()
    count = np.where(np.isnan(temperature), NAN, 10.0)
    return Series(definition, temperature, temperature * 2, count * 3 - 2.5, count, tensor, *extra)


def run_of(computes, units="real"):
    frame = np.arange(len(next(iter(computes.values())).temperature))
    return Results(frame, frame * 100, frame * 0.5, computes, LAMMPS_STYLES[units])


def run():
    return Results(
        frame=np.array([0, 2, 4]),
        step=np.array([0, 200, 400]),
        time=np.array([0.0, 0.1, 0.2]),
        series={
            "water": series([300.0, 0.1 + 0.2, 301.5], True, "water water temp"),
            "Tflow": series([NAN, 1e-21, 2.5], True, "Tflow all temp/deform"),
        },
        units=LAMMPS_STYLES["real"],
        provenance=Provenance(("a.dump", "b.dump"), 2, True, "0123abcd", ("frame 3 is cut short",)),
    )


def profile():
    return Profile(
        label=("O", "O", "H", "H"),
        position=np.array([1.25, 3.75, 1.25, 3.75]),
        temperature=np.array([299.5, 301.25, 300.0, NAN]),
        error=np.array([0.5, 0.75, NAN, NAN]),
        count=np.array([10.5, 9.5, 40.0, 0.0]),
        dof=np.array([26.5, 23.75, 60.75, 0.0]),
        flow=np.array([[0.1, 0.2, 0.3], [-0.1, 0.0, 1e-5], [1.0, 2.0, 3.0], [NAN, NAN, NAN]]),
        along="z",
        by="name",
        frames=50,
        units=LAMMPS_STYLES["lj"],
        provenance=Provenance(("md.trr",)),
    )


def assert_same(found, expected):
    if is_dataclass(expected):
        assert type(found) is type(expected)
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        for name in expected:
            assert_same(found[name], expected[name])
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert type(found) is type(expected)
        assert found == expected


def ringing(decay, period):
    return (2 * decay * np.cos(2 * np.pi / period), -(decay**2))


def autoregressive(rng, coefficients, *shape):
    """x[t] = Σ c[k] x[t−1−k] + a unit normal, along the last axis. Its mean has the variance 1 / (n (1 − Σc)²)."""
    settling = 2000
    noise = rng.normal(size=(*shape[:-1], shape[-1] + settling))
    return lfilter([1], [1, *(-c for c in coefficients)], noise)[..., settling:]
