"""setuptools' build backend, with the package's dependencies added for building a wheel.

A wheel's build runs the package, to compile its kernels. Listing them under `build-system` would
make an editable install wait for them too.
"""

import tomllib
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
    return build_meta.get_requires_for_build_wheel(config_settings) + project["dependencies"]
