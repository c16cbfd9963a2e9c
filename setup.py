"""Build the compiled kernels. All other metadata is in pyproject.toml."""

import os
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# PLSIM_BOUNDSCHECK=1 turns a stray index into an IndexError, at some cost in speed.
checked = os.environ.get("PLSIM_BOUNDSCHECK") == "1"

# None of these names a processor or changes a result. The last two let loops with a
# square root or a comparison be vectorised.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

kernels = Extension(
    "plsim._kernels",
    ["plsim/_kernels.pyx"],
    depends=glob("plsim/_cython/*"),
    include_dirs=["plsim"],
    extra_compile_args=[] if os.name == "nt" else FLAGS,
)

setup(
    ext_modules=cythonize(
        [kernels],
        build_dir="build/checked" if checked else "build/plain",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"force": True}},
)
