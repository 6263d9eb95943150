"""The parts of the build that pyproject.toml cannot state: the C core, and cli/ installed as mpitemp.cli."""

from setuptools import Extension, find_packages, setup

# The compiler may not fuse multiplications and additions unasked: every processor must round alike.
FLAGS = ["-O3", "-std=c11", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-g0"]


def extension(name: str, sources: list[str], headers: list[str]) -> Extension:
    return Extension(
        f"mpitemp.{name}",
        sources=[f"mpitemp/core/{source}" for source in sources],
        depends=[f"mpitemp/core/{header}" for header in headers],
        extra_compile_args=FLAGS,
        libraries=["m"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
    )


setup(
    packages=[*find_packages(include=["mpitemp", "mpitemp.*"]), "mpitemp.cli"],
    package_dir={"mpitemp": "mpitemp", "mpitemp.cli": "cli"},
    package_data={"mpitemp": ["py.typed", "*.pyi"]},
    include_package_data=False,
    ext_modules=[
        extension(
            "_sums",
            ["sums_module.c", "sums_baseline.c", "sums_avx2.c", "sums_avx512.c"],
            ["bins.h", "cells.h", "clusters.h", "cuts.h", "exact.h", "inverse.h", "job.h", "molecules.h", "sums.h"],
        ),
        extension("_atoms", ["atoms_module.c"], ["neighbours.h"]),
        extension(
            "_text",
            ["text_module.c"],
            [f"text{part}.h" for part in ("", "_masks", "_number", "_avx512", "_index", "_rows", "_binary", "_xyz")],
        ),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
