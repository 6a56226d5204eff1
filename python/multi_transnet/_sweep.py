"""Many variants of one problem."""

from __future__ import annotations

import csv
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native, _options
from ._document import Document
from ._errors import InputError, ToleranceWarning
from ._problem import Problem
from ._progress import Shown, run

if TYPE_CHECKING:
    from typing_extensions import Unpack

Table = dict[str, NDArray[Any]]
Name = str | os.PathLike[str]


def _column(name: str, cells: list[str]) -> NDArray[Any]:
    if name == "case":
        return np.array(cells, dtype=np.int64)
    if name not in ("status", "message"):
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            pass
    # The file guards what a spreadsheet would take for a formula.
    return np.array([cell.removeprefix("'") for cell in cells], dtype=np.str_)


def _read(path: Name) -> Table:
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return {name: _column(name, [row[k] for row in rows]) for k, name in enumerate(header) if name != "fingerprint"}


def _listed(values: Any) -> list[Any]:
    is_many = isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", 1) > 0
    return list(values) if is_many else [values]


def _cases(problem: Problem, document: Document, vary: Mapping[str, Any] | None, cases: Any) -> _native.Cases:
    if (vary is None) == (cases is None):
        raise InputError("a sweep takes either `vary` or `cases`, or else `sample`")
    if isinstance(cases, (str, os.PathLike)):
        return _native.Cases.read(cases, problem._native)
    given = cases if vary is None else vary
    if not hasattr(given, "items"):
        records: list[Any] = list(given)
        if not all(isinstance(row, Mapping) and row.keys() == records[0].keys() for row in records):
            raise InputError("give a dict of columns, or a list of dicts that all have the same keys")
        given = {name: [row[name] for row in records] for name in (records[0] if records else ())}
    columns = {str(name): [document.text(value, name) for value in _listed(own)] for name, own in given.items()}
    if vary is not None:
        return _native.Cases.product([(name, ", ".join(cells)) for name, cells in columns.items()])
    if len({len(cells) for cells in columns.values()}) > 1:
        lengths = ", ".join(f"`{name}` has {len(cells)}" for name, cells in columns.items())
        raise InputError(f"the columns of the cases differ in length: {lengths}")
    return _native.Cases(list(columns), list(zip(*columns.values(), strict=True)))


def sweep(
    problem: Problem,
    vary: Mapping[str, Any] | None = None,
    *,
    cases: Any = None,
    sample: Mapping[str, str] | None = None,
    count: int | None = None,
    chart: Name | None = None,
    table: Name | None = None,
    restart: bool = False,
    fields: Name | Sequence[Name] = (),
    export: _options.ExportOptions | None = None,
    progress: Shown = None,
    **options: Unpack[_options.SolverOptions],
) -> Table:
    """Solves many variants of a problem, and returns the columns of `transnet sweep`'s table as arrays.

    `vary` gives values for entries of `define`, and every combination is a case. `cases` lists the cases instead: as a
    dict of columns, a data frame, a list of dicts or a CSV file. `sample` gives entries distributions such as
    `"uniform(1, 5)"`, from which `count` cases are drawn as a Latin hypercube, for each combination of `vary`.

    If `table` names a CSV file, the results are kept there, and the same call resumes unless `restart` is set. `fields`
    names files for the fields, as `case_{}.vtu` or one `.npy` for all, and `export` says what goes into them. `chart`
    names a picture of the errors, or else of the reports. The other options are those of `Problem.solve`.

    A case that fails has NaN and a `message`. If any fails or misses its tolerance there is a `ToleranceWarning`.
    Ctrl-C raises `Interrupted`, whose `table` has the cases that were finished.
    """
    document = Document()
    settings = (_options.solver(options), options.get("device") is not None)
    if sample is None and count is None:
        listed = _cases(problem, document, vary, cases)
    elif not sample or not isinstance(count, (int, np.integer)) or count < 1 or cases is not None:
        raise InputError("`sample` and a positive `count` go together, and not with `cases`")
    else:
        distributions = [(str(name), str(distribution)) for name, distribution in sample.items()]
        listed = _cases(problem, document, vary or {}, None)
        listed = listed.with_draws(distributions, int(count), problem._native, settings[0])
    outputs = ([Path(name) for name in _listed(fields)], _options.export(export or {}, problem.dimension))
    if export and not outputs[0]:
        raise InputError("`export` describes the fields; name their file with `fields`")
    for doubt in listed.warnings:
        warnings.warn(doubt, stacklevel=2)

    def work(watch: _native.Watch) -> Table:
        with tempfile.TemporaryDirectory() as folder:
            path = table or Path(folder, "table.csv")
            problem._native.sweep(listed, document.files, settings, (path, restart, chart), outputs, watch)
            return _read(path)

    columns = run(work, problem._faults, progress, keeps=True)
    missed = np.flatnonzero(~np.isin(columns["status"], ["converged", "solved"]))
    if missed.size:
        share, first = f"{missed.size} of {len(columns['case'])} cases", columns["message"][missed[0]]
        warnings.warn(f"{share} were not solved; case {missed[0]}: {first}", ToleranceWarning, stacklevel=2)
    return columns
