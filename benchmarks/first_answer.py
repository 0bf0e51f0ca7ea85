"""How long the manual's examples take in a new process, with an empty cache and with a full one.

python benchmarks/first_answer.py [PAGE ...] [--cache FOLDER]

Each page's Python blocks run in one process, since they build on each other, and each command runs
in a process of its own. The time of importing the libraries is left out, but for Numba's.
"""

import argparse
import contextlib
import importlib
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from harness import report

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)
LIBRARIES = """pandas scipy.optimize scipy.stats highspy matplotlib.pyplot openpyxl h5netcdf cvxpy
pyomo.environ rba_model.cli.commands rba_model.backends.auto rba_formulations"""
SLOW = 2.0
MANY = 2_000
LOOP = f"""
import numpy as np, rba_model as rba
for p in np.random.default_rng(0).random(({MANY}, 4, 6)):
    rba.Problem(rba.Bipartite(p), 3).solve("greedy")
"""


def run_here(blocks):
    """In the new process: print the seconds of each block."""
    os.environ["MPLBACKEND"] = "Agg"
    warnings.simplefilter("ignore")
    for library in LIBRARIES.split():
        with contextlib.suppress(ImportError):
            importlib.import_module(library)
    names = {}
    seconds = []
    for block in blocks:
        began = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            exec(block, names)
        seconds.append(time.perf_counter() - began)
    print(json.dumps(seconds))


def seconds_of(blocks, cache, folder):
    done = subprocess.run(
        [sys.executable, Path(__file__).resolve(), "--run"],
        input=json.dumps(blocks),
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def as_python(command):
    words = shlex.split(command.split(" > ")[0], comments=True)[1:]
    return f"import rba_model.cli; rba_model.cli.main({words!r})"


def examples(stems):
    """Names, each with the blocks of one process."""
    if not stems or "demo" in stems:
        makefile = (ROOT / "Makefile").read_text().replace("\\\n", " ")
        yield "make demo", [as_python(re.search(r"rba solve .*", makefile)[0])]
    if not stems or "loop" in stems:
        yield f"{MANY:,} small problems", [LOOP]
    for page in PAGES:
        if page.stem == "cluster" or (stems and page.stem not in stems):  # that starts workers
            continue
        blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
        python = [code for language, code in blocks if language == "python"]
        if python:
            yield page.name, python
        shell = "".join(code for language, code in blocks if language == "sh")
        for command in shell.replace("\\\n", " ").splitlines():
            if command.startswith("rba "):
                yield f"{page.name}: {' '.join(command.split()[:3])}", [as_python(command)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help="without .md; or demo, or loop")
    parser.add_argument("--cache", type=Path, help="a full cache, to save filling one")
    parser.add_argument("--run", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.run:
        run_here(json.load(sys.stdin))
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(ROOT / "examples", folder / "examples")
        full_cache = arguments.cache or folder / "full"
        (warming,) = seconds_of([as_python("rba warm")], full_cache, folder)
        print(f"`rba warm` took {warming:.0f} s.")
        report("example", "seconds of each block, cold", "warm")
        cold_times = []
        for number, (title, blocks) in enumerate(examples(arguments.pages)):
            cold = seconds_of(blocks, folder / f"empty{number}", folder)
            warm = seconds_of(blocks, full_cache, folder)
            report(title, *(", ".join(f"{s:.2f}" for s in times) for times in (cold, warm)))
            if blocks != [LOOP]:
                cold_times += cold
        slow = sum(seconds > SLOW for seconds in cold_times)
        print(f"Cold, {slow} of {len(cold_times)} blocks took more than {SLOW:g} s.")


if __name__ == "__main__":
    main()
