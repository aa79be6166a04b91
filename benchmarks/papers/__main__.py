import argparse
from importlib import import_module

from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

# Each section's module and function. The last two are the timed ones.
SECTIONS = {
    "error": "kernel_error.report",
    "auc": "strings.report",
    "baselines": "strings.report_baselines",
    "tensor": "tensor.report",
    "cws": "cws.report",
    "stable": "stable.report",
    "growth": "growth.report",
    "speed": "speed.report",
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the papers' tables again.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    sections = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    for section in sections:
        module, function = SECTIONS[section].split(".")
        report = getattr(import_module(f"benchmarks.papers.{module}"), function)
        with threadpool_limits(1):
            report()


if __name__ == "__main__":
    main()
