"""Builds the kernels once for each instruction set. The rest of the packaging is in pyproject.toml."""

import os
import platform
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

TARGETS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    TARGETS["avx2"] = ["-mavx2", "-mfma", "-mbmi"]
    TARGETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma", "-mbmi", "-mprefer-vector-width=512"]
if "KALDI_VTS_BUILDS" in os.environ:  # for checks that need only one build
    TARGETS = {name: TARGETS[name] for name in os.environ["KALDI_VTS_BUILDS"].split()}

HOST = ["csrc/python/host.cc", *sorted(glob("csrc/search/*.cc"))]
BINDINGS = "csrc/python/module.cc"
KERNELS = [BINDINGS, "csrc/python/kernels.cc", *sorted(glob("csrc/distortions/*.cc"))]
INCLUDED = sorted([*glob("csrc/**/*.h", recursive=True), *glob("csrc/*.cc")])
COMMON = ["-O3", "-Wall", "-Wextra", "-fno-math-errno"]
EXTRA = os.environ.get("KALDI_VTS_CXXFLAGS", "").split()


class BuildApart(build_ext):
    """Gives each module its own object files, since they share their sources."""

    def build_extensions(self) -> None:
        compile_one = self.compiler._compile

        def compile_bindings_quickly(obj: str, source: str, ending: str, own: list, extra: list, *rest: list) -> None:
            # They do no arithmetic, and optimising pybind11 in full takes half of the whole build.
            compile_one(obj, source, ending, own, extra + ["-O1"] * (source == BINDINGS), *rest)

        self.compiler._compile = compile_bindings_quickly
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        shared = self.build_temp
        self.build_temp = os.path.join(shared, ext.name)
        try:
            super().build_extension(ext)
        finally:
            self.build_temp = shared


class BuildWithStages(build_py):
    """Installs the recipe stages inside the package, where link-steps finds them."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for script in self.copy_tree("scripts/steps/vts", os.path.join(self.build_lib, "kaldi_vts", "steps")):
                os.chmod(script, 0o755)


def extension(name: str, sources: list[str], flags: list[str]) -> Extension:
    return Pybind11Extension(
        f"kaldi_vts.{name}",
        sources,
        depends=INCLUDED,
        cxx_std=17,
        define_macros=[("KVTS_MODULE", name)],
        extra_compile_args=COMMON + flags + EXTRA,
        extra_link_args=EXTRA,
    )


ParallelCompile("KALDI_VTS_BUILD_JOBS", max=8).install()
setup(
    ext_modules=[
        # Without fused multiply-adds, decompression rounds as Kaldi does.
        extension("_host", HOST, ["-ffp-contract=off"]),
        *(extension(f"_kernels_{name}", KERNELS, ["-ffp-contract=fast", *flags]) for name, flags in TARGETS.items()),
    ],
    cmdclass={"build_ext": BuildApart, "build_py": BuildWithStages},
)
