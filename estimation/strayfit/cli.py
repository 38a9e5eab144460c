"""The commands. Each is a thin layer over the Python call of the same name."""

import atexit
import gc
import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option, echo

import strayfit
from strayfit.support.arguments import as_path

if TYPE_CHECKING:
    from strayfit.results.study import Study

# The second is for a fit that did not converge, or a study whose replicates all failed.
BAD_INPUT, UNUSABLE = 2, 3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Spec = Annotated[
    str | None,
    Argument(
        help=(
            "A TOML file, or: example, coded-wire, bc-herring, herring-questions,"
            " herring-companions. By default the spec.toml that is here, or else the example."
        )
    ),
]
SavedRun = Annotated[Path, Argument(help="A folder written by `run`, or its posterior.nc.")]
Truth = Annotated[str, Argument(help="A saved run, a TOML file of true values, or: example.")]
Out = Annotated[Path, Option(help="The folder to write to.")]
MaybeOut = Annotated[Path | None, Option(help="The folder to write to.")]
SourceDir = Annotated[
    Path | None, Option(help="A folder with the assessment files, instead of downloading them.")
]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same tables.")]
Replicates = Annotated[int, Option(min=2, help="How many data sets to simulate and refit.")]
Workers = Annotated[int | None, Option(min=1, help="Local processes; all cores by default.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this dask scheduler instead.")
]


def _version(asked: bool) -> None:
    if asked:
        echo(f"strayfit {strayfit.__version__}")
        raise typer.Exit


@app.callback()
def _(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian carrying capacity and resilience for fish stocks linked by dispersal."""


def _finish(result: "strayfit.Run", folder: Path) -> None:
    from strayfit.reporting.terminal import first_screen
    from strayfit.results.folders import place_of

    echo(f"\n{first_screen(result)}")
    echo(f"\nReport: {place_of(result, as_path(folder, 'out')) / 'report.html'}")
    if not result.converged:
        raise typer.Exit(UNUSABLE)


def _finish_study(study: "Study", folder: Path) -> None:
    echo(f"{study}\n\nPage: {folder / f'{study.kind}.html'}")
    if not study.has_results:
        raise typer.Exit(UNUSABLE)


@app.command()
def run(
    spec: Spec = None,
    out: Out = Path("out"),
    quick: Annotated[bool, Option("--quick", help="A first look: few draws, no refits.")] = False,
    seed: Annotated[int | None, Option(min=0, help="Replaces the spec's seed.")] = None,
    source_dir: SourceDir = None,
    cache: Annotated[bool, Option(help="Reuse fits whose data and settings are unchanged.")] = True,
    scheduler: Scheduler = None,
) -> None:
    """Fit, compare, project and report. Over an earlier run, also show what changed."""
    _finish(
        strayfit.run(
            spec,
            out,
            quick=quick,
            seed=seed,
            source_dir=source_dir,
            cache=cache,
            scheduler=scheduler,
        ),
        out,
    )


@app.command()
def init(
    folder: Annotated[Path, Argument(help="A new or empty folder.")],
    tags: Annotated[
        bool, Option("--tags", help="Include coded-wire tag releases and recoveries.")
    ] = False,
    salmon: Annotated[
        bool, Option("--salmon", help="Start from a brood table, for fish that spawn once.")
    ] = False,
) -> None:
    """Write a commented spec and example tables to edit."""
    spec = strayfit.init(folder, tags=tags, salmon=salmon)
    echo(f"Wrote {spec} and its tables. Those with a `simulated` column are SIMULATED.")
    echo(f"Edit them, then: strayfit check {spec}")


@app.command()
def check(spec: Spec = None, out: MaybeOut = None, source_dir: SourceDir = None) -> None:
    """Validate without sampling, and account for every input row."""
    checked = strayfit.check(spec, out, source_dir=source_dir, progress=True)
    echo(checked)
    if out:
        echo(f"\nCleaned tables: {out}")


@app.command()
def report(run: SavedRun, out: MaybeOut = None) -> None:
    """Rebuild the report from a saved run."""
    _finish(strayfit.report(run, out), out or (run if run.is_dir() else run.parent))


@app.command()
def outlook(
    run: SavedRun,
    settings: Annotated[
        Path | None, Argument(help="A TOML file with [[rules]], [outlook] or both.")
    ] = None,
    out: Out = Path("outlook"),
) -> None:
    """Try other harvest rules on a saved run, with no refit."""
    _finish(strayfit.outlook(run, settings, out), out)


@app.command()
def ask(
    run: SavedRun,
    component: Annotated[str, Argument(help="recruitment or survival.")],
    shift_year: Annotated[
        list[str] | None, Option(help="The first year after a shift, or: unknown. May be repeated.")
    ] = None,
    shifts: Annotated[int | None, Option(help="How many unknown shifts, up to 4.")] = None,
    shift_dates: Annotated[str | None, Option(help="shared, or by_stock.")] = None,
    covariate: Annotated[str | None, Option(help="The name of a climate index.")] = None,
    lag: Annotated[list[int] | None, Option(help="Its lag in years. May be repeated.")] = None,
    gaps: Annotated[str | None, Option(help="mean fills the years that it lacks.")] = None,
    covariates: Annotated[
        Path | None, Option(help="A file of indices that the run lacked.")
    ] = None,
    regime: Annotated[str | None, Option(help="common to all stocks, or by_stock.")] = None,
    out: Out = Path("answer"),
) -> None:
    """Ask a saved run about another date, lag or climate index, with no refit."""
    given = {
        "shift_year": shift_year[0] if shift_year and len(shift_year) == 1 else shift_year,
        "shifts": shifts,
        "shift_dates": shift_dates,
        "covariate": covariate,
        "lag": lag,
        "gaps": gaps,
        "regime": regime,
    }
    switches = {key: value for key, value in given.items() if value not in (None, [])}
    answer = strayfit.ask(run, component, out, covariates=covariates, **switches)
    echo(f"{answer}\n\nPage: {out / 'answer.html'}")


@app.command()
def diff(before: SavedRun, after: SavedRun, out: Out = Path("diff")) -> None:
    """Show what changed between two runs."""
    echo(f"{strayfit.diff(before, after, out)}\n\nPage: {out / 'diff.html'}")


@app.command()
def reproduce(out: Out = Path("published"), source_dir: SourceDir = None) -> None:
    """Recompute the five papers' published figures."""
    echo(f"{strayfit.reproduce(out, source_dir=source_dir)}\n\nPage: {out / 'published.html'}")


@app.command()
def simulate(source: Truth = "example", out: Out = Path("simulated"), seed: Seed = 1) -> None:
    """Write a synthetic data set, with its truth."""
    strayfit.simulate(source, out, seed=seed)
    echo(f"Wrote SIMULATED tables, spec.toml and the truth to {out}.")


@app.command()
def validate(
    source: Truth = "example",
    out: Out = Path("validation"),
    replicates: Replicates = 200,
    wrong_replicates: Annotated[
        int | None, Option(min=2, help="For each other coverage case; a quarter by default.")
    ] = None,
    only: Annotated[
        list[str] | None, Option(help="One model or coverage case; may be repeated.")
    ] = None,
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check calibration and the coverage of the bands, by simulation. Resumes if interrupted."""
    study = strayfit.validate(
        source,
        out,
        replicates=replicates,
        wrong_replicates=wrong_replicates,
        only=only,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
    _finish_study(study, out)


@app.command()
def design(
    run: SavedRun,
    programmes: Annotated[
        Path, Argument(help="A TOML file of candidate programmes; `init` writes one.")
    ],
    out: Out = Path("design"),
    replicates: Replicates = 100,
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Weigh candidate tagging programmes. Resumes if interrupted."""
    study = strayfit.design(
        run, programmes, out, replicates=replicates, seed=seed, workers=workers, scheduler=scheduler
    )
    _finish_study(study, out)


def main() -> None:
    """Run the command line, and exit with its code."""
    # Our matrices are small, and BLAS's idle threads would spin on the cores that chains need.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports and graphs make many lasting objects, which the collector would visit again and again.
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):  # a console's code page may lack a name's letters
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app()
    except strayfit.InputError as error:
        echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
