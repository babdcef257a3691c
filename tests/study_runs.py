"""Run studies from tests: through the command, or in memory without writing any file."""

import csv
from contextlib import nullcontext
from functools import cache
from unittest.mock import patch

import numpy as np

from dfrc import cli
from dfrc_hil.studies import channels
from dfrc_hil.studies.plan import STUDIES, Choices, plan
from dfrc_hil.studies.study import Results, Sample
from dfrc_hil.studies.trial import Trial


def study(name, out, options="", render=False):
    """The exit status of `dfrc study`, in this process unless the options say otherwise.

    Figures are built but, without `render`, not saved: that takes longer than a small study.
    """
    words = options.split()
    where = [] if {"--workers", "--scheduler"} & set(words) else ["--workers", "1"]
    with nullcontext() if render else patch("dfrc.files.figures.save_figure"):
        return cli.main(["study", name, "--out", str(out), *words, *where])


def table(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return [{k: v if k == "method" else float(v) for k, v in row.items()} for row in rows]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@cache
def results(name, **choices):
    (settings,) = plan(name, Choices(**choices))
    drawn = [channels.draw(settings, trial, None) for trial in range(settings.trials)]
    records = np.stack([STUDIES[name].run(settings, *pair) for pair in enumerate(drawn)])
    samples = list(map(Sample, STUDIES[name].cases(settings), records.T))
    return Results(settings, samples, lambda trial: Trial(settings, trial, drawn[trial]))


@cache
def rows(name, **choices):
    """The study's main table."""
    return STUDIES[name].report(results(name, **choices)).tables[0]
