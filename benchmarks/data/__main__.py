"""Build the benchmarks' data from its public repositories, or check what is already built."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.data import DATA
from benchmarks.data.build import DataSet, build, check, data_sets
from benchmarks.data.repository import HOST, DataError, cloned, fetched


def _provide(data_set: DataSet, args: argparse.Namespace) -> str:
    """Check the set if it is there, and build it if not; say which."""
    if data_set.path(args.into).exists():
        check(data_set, args.into)
        return "checked"
    if args.clones:
        build(data_set, cloned(data_set.repository, data_set.commit, args.clones), args.into)
    else:
        with fetched(data_set.repository, data_set.commit, args.host) as source:
            build(data_set, source, args.into)
    return "built"


def main(known: Mapping[str, DataSet], words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.data", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--into", type=Path, default=DATA, metavar="DIR", help=f"default: {DATA}")
    parser.add_argument(
        "--clones", type=Path, metavar="DIR", help="fetch nothing: read DIR/OWNER/NAME or DIR/NAME"
    )
    parser.add_argument("--host", default=HOST, metavar="URL", help=f"a mirror of {HOST}")
    args = parser.parse_args(words)
    unknown = set(args.names) - set(known)
    if unknown:
        parser.error(f"no such set: {', '.join(sorted(unknown))}")
    print(f"Public data in {args.into}. Some sets are for research only: do not pass them on.")
    failed = []
    for name in args.names or known:
        data_set = known[name]
        try:
            done = _provide(data_set, args)
        except (DataError, OSError) as error:
            failed.append(data_set.name)
            print(f"{data_set.name}, from {data_set.repository}: {error}", file=sys.stderr)
        else:
            credit = f"{data_set.credit}, by way of {data_set.repository}"
            print(f"{done:8}{data_set.name:19}{credit}", flush=True)
    if failed:
        print(f"Missing or wrong: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(data_sets()))
