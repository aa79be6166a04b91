"""Compiles the kernels into the wheel. All else about the package is in pyproject.toml."""

import os
import subprocess
import sys

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py


class BuildWithKernels(build_py):
    """Copies the source, and then runs that copy so that it compiles its kernels."""

    def run(self) -> None:
        super().run()
        if self.editable_mode:  # the source is about to change, so it compiles on first use
            return
        search_path = [os.path.abspath(self.build_lib), os.environ.get("PYTHONPATH")]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, search_path))}
        command = [sys.executable, "-B", "-P", "-m", "stream_sfm.cli.precompile", "--ship"]
        subprocess.run(command, env=environment, check=True)


class BinaryDistribution(Distribution):
    """Gives the wheel the tags of one platform and one Python, as its machine code needs."""

    def has_ext_modules(self) -> bool:
        return True


setup(cmdclass={"build_py": BuildWithKernels}, distclass=BinaryDistribution)
