"""Builds the compiled kernels. All other metadata is in pyproject.toml.

FIBERWALK_CHECKED=1 restores Cython's bounds checks, for debugging and sanitizer builds.
FIBERWALK_STABLE_ABI=1 makes one wheel for Python 3.11 and later, as wheels-ci/ does.
"""

import gc
import os
import re
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("cython/fiberwalk/_native")
PXD, PXD_IN_PLACE = Path("cython/fiberwalk/kernels.pxd"), Path("src/fiberwalk/kernels.pxd")
CHECKED = os.environ.get("FIBERWALK_CHECKED") == "1"
STABLE_ABI = os.environ.get("FIBERWALK_STABLE_ABI") == "1"
# Cython's own runtime, memoryviews above all, is compiled once into this module, which the kernels
# import. A copy in each would take most of the build's time.
RUNTIME = "fiberwalk._native._runtime"
# Half of the optimiser's time would go to the functions that only unpack Python's arguments: the
# wrappers, the constructors and Cython's helpers. GCC is told to spend little on those. They must
# not be marked `cold`, which would spread to the kernels that they call.
GLUE_NAMES = (
    r"__pyx_pw_\w+",  # wrappers
    r"__pyx_pf_\w+(___init__|__reduce__)",
    r"__pyx_pf_8EnumBase\w+",
    r"__pyx_tp_\w+",  # the slots of a class
    r"__pyx_convert_\w+",
    r"__Pyx_\w+",  # helpers
)
GLUE = re.compile(rf"^static (?!CYTHON_INLINE)(?=[\w *]+?\b({'|'.join(GLUE_NAMES)})\()", re.M)
LIGHT_GLUE = """\
#if defined(__GNUC__) && !defined(__clang__)
#define FW_GLUE __attribute__((optimize("Og")))
#define CYTHON_SMALL_CODE FW_GLUE
#else
#define FW_GLUE
#endif
"""


def mark_glue(source: Path) -> None:
    """Edits a generated file, once. If Cython's output changes, the build is only slower."""
    text, start = source.read_text(encoding="utf-8"), '#include "Python.h"'
    if LIGHT_GLUE not in text:
        text = GLUE.sub("static FW_GLUE ", text).replace(start, LIGHT_GLUE + start, 1)
        source.write_text(text, encoding="utf-8")


class BuildKernels(build_ext):
    def build_extensions(self) -> None:
        # Never -ffast-math: compensated sums and tie detection rely on IEEE arithmetic.
        msvc = self.compiler.compiler_type == "msvc"
        flags = ["/O2"] if msvc else ["-O3", "-fno-math-errno", "-fno-trapping-math"]
        if not msvc:
            flags.append("-O1" if CHECKED else "-g0")
        elif not self.compiler.initialized:
            # Left to the first compilation, this would race among the parallel ones.
            self.compiler.initialize()
        for extension in self.extensions:
            # No hot loop is in the runtime, so it is not worth the optimiser's time.
            lighter = ["-Og"] if extension.name == RUNTIME and not msvc else []
            extension.extra_compile_args = flags + lighter
            mark_glue(Path(extension.sources[0]))
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def run(self) -> None:
        super().run()
        # Users cimport the primitives from the installed package.
        copy = PXD_IN_PLACE if self.inplace else Path(self.build_lib, "fiberwalk", PXD.name)
        self.copy_file(str(PXD), str(copy))


# Cython would prefer the copy left by a build in place, which may be out of date.
if PXD_IN_PLACE.exists() and PXD_IN_PLACE.read_bytes() != PXD.read_bytes():
    PXD_IN_PLACE.write_bytes(PXD.read_bytes())

# Cython makes millions of objects that live to the end. Looking among them for garbage would take
# a fifth of its time.
gc.set_threshold(500_000)

abi = {
    "define_macros": [("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
    "py_limited_api": STABLE_ABI,
}
extensions = [Extension(RUNTIME, [], **abi)] + [
    Extension(
        f"fiberwalk._native.{source.parent.name}.{source.stem}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.rglob("*.h"))],
        **abi,
    )
    for source in sorted(KERNELS.glob("*/*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        include_path=["cython"],
        build_dir="build/checked" if CHECKED else "build/generated",
        shared_utility_qualified_name=RUNTIME,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
            "show_performance_hints": not CHECKED,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"} if STABLE_ABI else {}},
)
