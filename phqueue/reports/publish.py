"""Writing finished work to a folder: figures, and a report that is one HTML file."""

import base64
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from phqueue.common import checks
from phqueue.common.display import as_json
from phqueue.common.errors import UnsupportedError, within
from phqueue.data.fitting import Fit
from phqueue.data.text import PathLike, read_table
from phqueue.reports.figures.canvas import FontWarning, save, slug
from phqueue.reports.law_file import law_text
from phqueue.reports.plots.reproductions import exhibit_figures
from phqueue.reports.plots.studies import Drawn, report_figures
from phqueue.validation.published.exhibit import Bench
from phqueue.validation.published.reproduction import ITEMS, Reproduction, chosen, run_exhibits
from phqueue.validation.store import claimed, write_file, write_manifest, writing
from phqueue.validation.studies.file import parse_study, read_study
from phqueue.validation.studies.result import StudyResult
from phqueue.validation.studies.run import run_study, versions
from phqueue.validation.verdicts import Comparison

_WORST = 3
_PIXELS = 130  # of a page, for an inch of a figure


def _page(template: str, **contents: Any) -> str:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("phqueue.reports"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return pages.get_template(template).render(**contents)


def _saved(figures: Iterable[Drawn], folder: Path, written: list[str]) -> list[tuple[str, str, int]]:
    """Each caption, with its PNG as text and its width on a page. `written` gains the names of the files."""
    pictures = []
    for name, caption, figure in figures:
        paths = save(figure, folder / "figures" / slug(name))
        written += [path.name for path in paths]
        pictures.append(
            (caption, base64.b64encode(paths[0].read_bytes()).decode(), round(_PIXELS * figure.get_figwidth()))
        )
    return pictures


def study(
    source: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> StudyResult:
    """Run a study, and write report.html, figures/, results.csv and manifest.json in the folder `out`.

    `source` is a study file, an earlier run's manifest.json, or a dict with the same keys, whose `methods` may hold
    functions. Cells already stored in `out` are reused. `scheduler` is the address of a Dask cluster.
    """
    table, home = read_study(source)
    recorded = None if isinstance(source, Mapping) else read_table(source).get("numbers")
    with within("study" if isinstance(source, Mapping) else str(source)):
        parsed = parse_study(table, home)
    result = run_study(parsed, Path(out), workers=workers, scheduler=scheduler, progress=progress, report=_report)
    return replace(result, matches_manifest=recorded == result.manifest["numbers"]) if recorded else result


def _report(result: StudyResult) -> None:
    folder, manifest, written = result.folder, result.manifest, list[str]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FontWarning)  # it goes among the study's own
        drawn = list(report_figures(result))
    result.warnings.extend([caution for *_, figure in drawn if (caution := getattr(figure, "caution", ""))][:1])
    pictures = _saved(drawn, folder, written)
    with writing(folder / "figures"):
        for outdated in {Path(name).name for name in manifest["figures"]} - {*written}:
            (folder / "figures" / outdated).unlink(missing_ok=True)
    worst = [(one, measure, result.worst(one, measure, _WORST)) for measure in result.measures for one in result.judged]
    facts = {key: manifest[key] for key in ("finished", "seed", "numbers")} | manifest["versions"] | manifest["inputs"]
    page = _page(
        "study.html",
        title=result.title,
        study=result,
        references=Counter(
            cell.reference["method"] for cell in result.cells if "method" in cell.reference
        ).most_common(),
        summary=result.as_table(),
        figures=pictures,
        worst=[entry for entry in worst if entry[2]],
        provenance=facts.items(),
        definition=as_json(manifest["study"], indent=1, ensure_ascii=False),
    )
    write_file(folder / "report.html", page)
    manifest["figures"] = written
    write_manifest(folder, manifest)


def reproduce(
    names: str | Sequence[str] = (),
    *,
    out: PathLike,
    refine: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Reproduction:
    """Compute the papers' figures and tables again, and write report.html, figures/ and claims.json in `out`.

    `names` are exhibits such as "reduced-state-2a", or papers such as "retrial"; by default, all. `refine` divides
    each step of the grids by that number.
    """
    wanted, refine = chosen(names), checks.whole("refine", refine, 1, 20)
    with claimed(out, "reproduce") as (folder, manifest):
        bench = Bench(folder, refine, {"workers": workers, "scheduler": scheduler}, progress or (lambda *_: None))
        result = run_exhibits(wanted, bench)
        _report_exhibits(result, bench)
        write_manifest(folder, manifest | {"exhibits": wanted, "refine": refine, "versions": versions()})
    return result


def _report_exhibits(result: Reproduction, bench: Bench) -> None:
    folder, sections = bench.folder, []
    for index, (name, exhibit) in enumerate(result.exhibits.items()):
        bench.progress("figures", index, len(result.exhibits))
        sections.append((name, ITEMS[name], exhibit, _saved(exhibit_figures(name, exhibit), folder, [])))
    facts = versions() | {"refine": str(bench.refine)}
    page = _page(
        "reproduction.html",
        title="The papers, reproduced",
        overview=result.as_table(),
        sections=sections,
        provenance=facts.items(),
    )
    write_file(folder / "report.html", page)
    write_file(folder / "claims.json", as_json(result.to_dict(), indent=1))


def write_comparison(comparison: Comparison, folder: Path) -> list[Path]:
    written = [folder / "comparison.json"]
    write_file(written[0], as_json(comparison.to_dict()))
    with suppress(UnsupportedError):  # there is nothing to draw
        written += save(comparison.plot(), folder / "distributions")
    return written


def write_fit(fit: Fit, folder: Path) -> list[Path]:
    write_file(folder / "law.toml", law_text(fit))
    return [folder / "law.toml", *save(fit.plot(), folder / "fit")]
