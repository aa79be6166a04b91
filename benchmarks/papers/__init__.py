"""The tables of the four papers, measured again: `python -m benchmarks.papers --help`.

The sections `tensor`, `cws` and `speed` need four sets from the UCI repository, which `make data`
does not build. Put them in the data's folder, under `numeric/`:

- `a9a.gz` and `a9a.t.gz` are Adult as LIBSVM distributes it, with 32,561 rows to train on and
  16,281 to test.
- `letter.csv.gz`, `pendigits.csv.gz` and `optdigits.csv.gz` have a header, and then the label and
  the features of each row. The first 16,000, 7,494 and 3,823 rows are trained on.
"""
