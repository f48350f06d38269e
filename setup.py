"""Builds the Cython kernels. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# No -march=native, no fast maths and no fused multiply-add: every node of a cluster must compute
# the same bits, subnormals included. Vector instructions are chosen at run time (vectorised.h).
GCC_FLAGS = ["-g0", "-ffp-contract=off", "-fno-trapping-math"]  # which Clang takes too
MSVC_FLAGS = ["/fp:precise"]
PORTABLE = bool(os.environ.get("CATMORPH_PORTABLE"))  # plain C99, and no flags of ours
FOLDER = "catmorph_cli/_kernels"
RUNTIME = "catmorph_cli._kernels._runtime"  # Cython's memoryview code, compiled once for all
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "optimize.unpack_method_calls": False,
}


class BuildKernels(build_ext):
    """Translates to C only when compiling, not each time that pip asks for metadata."""

    def run(self) -> None:
        os.makedirs("build/cython", exist_ok=True)
        self.parallel = min(os.cpu_count() or 1, 8)
        translated = cythonize(
            self.extensions,
            shared_utility_qualified_name=RUNTIME,
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        super().run()

    def build_extensions(self) -> None:
        for extension in self.extensions:
            extension.extra_compile_args = self._flags(extension.name)
            extension.define_macros = [("CATMORPH_PORTABLE", None)] if PORTABLE else []
        super().build_extensions()

    def _flags(self, name: str) -> list[str]:
        if self.compiler.compiler_type == "msvc":
            return MSVC_FLAGS
        if PORTABLE:
            return []
        if "-O0" in os.environ.get("CFLAGS", ""):
            return GCC_FLAGS
        return [*GCC_FLAGS, "-O1" if name == RUNTIME else "-O3"]  # loops vectorise at level 3


setup(
    ext_modules=[
        Extension(RUNTIME, ["build/cython/_runtime.c"]),
        *(
            Extension(f"catmorph_cli._kernels.{path.stem}", [path.as_posix()], [FOLDER])
            for path in sorted(Path(FOLDER).glob("*.pyx"))
        ),
    ],
    cmdclass={"build_ext": BuildKernels},
)
