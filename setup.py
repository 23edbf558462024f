"""Builds the compiled kernels. All other metadata is in pyproject.toml.

FIBERWALK_CHECKED=1 restores Cython's bounds checks, for debugging and sanitizer builds.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("cython/fiberwalk/_native")
CHECKED = os.environ.get("FIBERWALK_CHECKED") == "1"


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        # Never -ffast-math: compensated sums and tie detection rely on IEEE arithmetic.
        msvc = self.compiler.compiler_type == "msvc"
        flags = ["/O2"] if msvc else ["-O3", "-fno-math-errno", "-fno-trapping-math"]
        if not (msvc or CHECKED):
            flags.append("-g0")
        for extension in self.extensions:
            extension.extra_compile_args = flags
        super().build_extensions()

    def run(self) -> None:
        super().run()
        # Users cimport the primitives from the installed package.
        root = "src" if self.inplace else self.build_lib
        self.copy_file("cython/fiberwalk/kernels.pxd", f"{root}/fiberwalk/kernels.pxd")


extensions = [
    Extension(
        f"fiberwalk._native.{source.stem}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.rglob("*.h"))],
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        include_path=["cython"],
        build_dir="build/checked" if CHECKED else "build/generated",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count() or 1}},
)
