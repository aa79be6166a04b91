"""Measure the papers' tables again."""

from threadpoolctl import threadpool_limits

from benchmarks.papers import cws, generators, growth, kernel_error, speed, stable, strings, tensor
from benchmarks.tables import run_sections

SECTIONS = {
    "error": kernel_error.report,
    "auc": strings.report,
    "baselines": strings.report_baselines,
    "stk17": strings.report_stk17,
    "growth": growth.report,
    "generators": generators.report,
    "tensor": tensor.report,
    "cws": cws.report,
    "stable": stable.report,
    "speed": speed.report,
}

if __name__ == "__main__":
    with threadpool_limits(1):
        run_sections(__doc__, SECTIONS)
