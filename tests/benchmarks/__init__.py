"""The harness behind docs/figures.md. Run ``python tests/benchmarks --help``.

cli.py      names the parts
parts/      the experiments: each is a function that takes a `Run` and yields tables
cases.py    what a case is, and how one is bent; suites.py makes them, and public.py reads their files
ours.py     our methods, and peers.py the others, behind one signature
scoring.py  runs a contender on a suite; measures.py has the formulas, and meter.py the clock
run.py      the options of a run, and the results that it keeps; table.py prints
"""
