"""Running a study: find the cells that are not stored, compute them, and set the rows side by side."""

import platform
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from phqueue.common import checks, limits
from phqueue.common.errors import InputError
from phqueue.common.formats import FORMAT
from phqueue.common.machine import cores
from phqueue.kinds.simulate import check_seed
from phqueue.model.base import name_of
from phqueue.model.files.tables import is_law_file, read_model
from phqueue.validation import fingerprint
from phqueue.validation.candidates import BuiltIn, candidate, distinct
from phqueue.validation.comparison import relative
from phqueue.validation.store import Store, claim, write_file, write_manifest
from phqueue.validation.studies.cells import REFERENCE, Job, Outcome, Setting, Tools, failure
from phqueue.validation.studies.executors import execute
from phqueue.validation.studies.file import Study, shown
from phqueue.validation.studies.published_values import SUFFIXES, PublishedValues
from phqueue.validation.studies.result import Cell, Row, StudyResult


def versions() -> dict[str, str]:
    found = {name: version(name) for name in ("phqueue", "numpy", "scipy", "numba")}
    return found | {
        "python": platform.python_version(),
        "platform": platform.platform(),
        "code": fingerprint.own_code(),
    }


def run_study(
    study: Study,
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    store: Store | None = None,
) -> StudyResult:
    """Write results.csv and manifest.json in `out`. Several studies may share one `store`."""
    workers = cores() if workers is None else checks.whole("workers", workers, 1, limits.WORKERS)
    axes = {axis.name: axis.values for axis in study.axes}
    methods = distinct(
        PublishedValues(given, study.folder / given, axes, study.measures, study.spelt)
        if isinstance(given, str) and given.lower().endswith(SUFFIXES)
        else candidate(given, study.folder)
        for given in study.methods
    )
    candidates = [one for one in methods if not isinstance(one, PublishedValues)]
    folder, before = claim(out, "study")
    seed = check_seed(before.get("seed") if study.seed is None else study.seed)  # a resumed run keeps the seed it drew
    write_manifest(folder, before | {"seed": seed, "complete": False})

    precise = [name for name in study.measures if name not in study.absolute_error]
    reference = _allowed_reference(study.reference, [one.method for one in candidates if isinstance(one, BuiltIn)])
    setting = Setting(study.measures, precise, reference, study.exact_seconds, study.precision, study.max_customers)
    identities = {position: one.identity() for position, one in enumerate(candidates)}
    salts = {position: fingerprint.digest(identity, study.measures) for position, identity in identities.items()}
    salts[REFERENCE] = fingerprint.digest(asdict(setting), seed)
    store, (plans, files) = store or Store(folder), _plan(study, seed, salts)
    jobs = {}
    for job in (plan for _, plan in plans if isinstance(plan, Job)):
        if missing := {position: key for position, key in job.wanted.items() if key not in store.outcomes}:
            jobs[job.wanted[REFERENCE]] = replace(job, wanted=missing)
    tools, report = Tools(candidates, study.builders), progress or (lambda done, total: None)
    report(len(plans) - len(jobs), len(plans))
    for done, outcomes in enumerate(execute(list(jobs.values()), setting, tools, workers, scheduler), 1):
        store.add(outcomes)
        report(min(len(plans) - len(jobs) + done, len(plans)), len(plans))

    cells, rows, cautions = _rows(study, plans, methods, store)
    published = [one for one in methods if isinstance(one, PublishedValues)]
    names = [given if isinstance(given, str) else name_of(given) for given in study.methods]
    manifest = {
        "format": FORMAT,
        "made_by": "phqueue study",
        "complete": True,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": study.table | {"methods": names, "seed": seed},
        "folder": str(study.folder),
        "seed": seed,
        "reference_used": reference,
        "versions": versions(),
        "inputs": files
        | {one.name: fingerprint.file_digest(one.path) for one in published}
        | {one.name: identities[i] for i, one in enumerate(candidates) if not isinstance(one, BuiltIn)},
        "rerunnable": {
            one.name: one.name for one in candidates if one.name in study.methods or isinstance(one, BuiltIn)
        },
        "numbers": fingerprint.digest([f"{x or 0:.8g}" for row in rows for x in (row.value, row.reference)]),
        "figures": before.get("figures", []),
        "cell_seeds": [cell.seed for cell in cells],
    }
    result = StudyResult(
        title=study.title or "Study",
        folder=folder,
        axes=axes,
        methods=[one.name for one in methods] or ["reference"],
        measures=study.measures,
        absolute_error=study.absolute_error,
        cells=cells,
        rows=rows,
        manifest=manifest,
        computed=len(jobs),
        warnings=[text for one in published for text in one.warnings] + cautions,
    )
    write_file(folder / "results.csv", result.to_csv())
    write_manifest(folder, manifest)
    return result


def _allowed_reference(asked: str, methods: list[str]) -> str:
    """A method is never judged against itself."""
    if not {"projection", "auto"} & {*methods}:
        return asked
    if asked == "projection":
        raise InputError('reference: projection cannot judge itself or auto; leave those out, or use "auto"')
    return "exact-or-simulation" if asked == "auto" else asked


Plan = tuple[tuple[Any, ...], Job | Outcome]


def _plan(study: Study, seed: int, salts: dict[int, str]) -> tuple[list[Plan], dict[str, str]]:
    """Each cell's point and job, and the digests of the files read. Keys and seeds follow from the queue alone."""
    plans: list[Plan] = []
    files = {name: builder.identity() for name, builder in study.builders.items()}
    code = fingerprint.digest(fingerprint.own_code(), files)

    @cache
    def content(path: str) -> str:
        files[path] = fingerprint.file_digest(path) if Path(path).is_file() else "missing"
        return files[path]

    @cache
    def law_file(path: str) -> Any:
        try:
            return [content(path), by_content(read_model(path))]
        except (InputError, RecursionError):  # the cell will say what is wrong with it
            return content(path)

    def by_content(value: Any) -> Any:
        if isinstance(value, list):
            return [by_content(item) for item in value]
        if not isinstance(value, dict):
            return law_file(value) if is_law_file(value) else value
        return {
            key: content(item) if key == "file" and isinstance(item, str) else by_content(item)
            for key, item in value.items()
        }

    for names in study.cells():
        point = tuple(shown(names[axis.name]) for axis in study.axes)
        try:
            table = study.model_table(names)
        except InputError as error:
            plans.append((point, failure("impossible", error)))
            continue
        queue = fingerprint.digest(by_content(table))
        keys = {position: fingerprint.digest(code, queue, salt) for position, salt in salts.items()}
        plans.append((point, Job(table, int(fingerprint.digest(seed, queue)[:12], 16), keys)))
    return plans, files


def _rows(study: Study, plans: list[Plan], methods: list[Any], store: Store) -> tuple[list[Cell], list[Row], list[str]]:
    """The cells, their rows, and one example of the warnings that each method gave."""
    cells, rows, warned = [], [], dict[str, list[str]]()
    for index, (point, plan) in enumerate(plans):
        job = plan if isinstance(plan, Job) else None
        reference = store.outcomes[plan.wanted[REFERENCE]] if isinstance(plan, Job) else plan
        cells.append(Cell(point, job.table if job else {}, job.seed if job else 0, reference))
        warned.setdefault("the reference", []).extend(reference.get("warnings", [])[:1])
        answers, position = {} if methods else {"reference": reference}, 0
        for one in methods:
            if isinstance(one, PublishedValues):
                answers[one.name] = {"measures": {name: [value] for name, value in one.at(point).items()}}
            else:
                answers[one.name], position = store.outcomes[job.wanted[position]] if job else reference, position + 1
                warned.setdefault(one.name, []).extend(answers[one.name].get("warnings", [])[:1])
        rows += [
            _row(index, name, measure, answer, reference)
            for name, answer in answers.items()
            for measure in study.measures
        ]
    cautions = [
        f"{name} warned on {len(texts):,} cells, such as: {texts[0]}" for name, texts in warned.items() if texts
    ]
    return cells, rows, cautions


def _row(cell: int, method: str, measure: str, answer: Mapping[str, Any], reference: Mapping[str, Any]) -> Row:
    value = answer.get("measures", {}).get(measure, [None])[0]
    truth, low, high = reference.get("measures", {}).get(measure, [None] * 3)
    error = None if value is None or truth is None else value - truth
    if reference.get("status") == "impossible":
        status = f"impossible: {reference['reason']}"
    elif "status" in answer:
        status = f"{answer['status']}: {answer['reason']}"
    elif "status" in reference:
        status = f"{reference['status']}: no reference, as {reference['reason']}"
    elif error is None:
        status = f"unsupported: {method if value is None else 'the reference'} gives no {measure} here"
    else:
        doubt = reference.get("doubts", {}).get(measure)
        status = f"doubtful: {doubt}" if doubt else "ok"
    fraction = None if error is None else relative(error, truth)
    return Row(cell, method, measure, value, truth, low, high, reference.get("method", ""), error, fraction, status)
