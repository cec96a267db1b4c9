"""Running a study from Python, and opening its results."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from runners.files.safely import PathLike, user_path
from runners.output import console, showing
from runners.output.folder import write_outputs
from runners.output.performance import performance_table
from runners.output.wording import Verbatim
from runners.results.own_metrics import built_metrics, check_metric_names, with_own_metrics
from runners.results.store import Store, temporary_store
from runners.results.study import StudyResults
from runners.sweep.backends import Dask
from runners.sweep.engine import Request, Sweep
from runners.sweep.plan import plan, select
from runners.sweep.study import Precision, Study
from runners.threads import one_thread
from simstudy.errors import InputError, check_count
from simstudy.own_metrics import Metric
from simstudy.redraws.redrawn import replay_redraw
from simstudy.redraws.totals import MAX_REDRAWS
from simstudy.replication import Outcome, Replication

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(StudyResults):
    """The results of a study. `run` and `load` return one; do not make one yourself.

    Printing it shows `performance`. Go on with `table` for the comparison of designs, `summary` for every metric,
    `plot` for a figure and `report` for a page with all of them.

    Parameters
    ----------
    manifest : object
        The study's `name`, `seed`, `level` and `settings`, as its folder records them.
    store : object
        The replications. Its `folder` says where they are.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [100]})
    >>> result = simstudy.run(study, reps=200)
    >>> coverage = result.summary.query("metric == 'cover_super'")
    >>> coverage[["estimator", "value", "mcse"]].round(3).to_numpy().tolist()
    [['unadjusted', 0.945, 0.016], ['adjusted', 0.95, 0.015]]
    """

    def __repr__(self) -> str:
        return showing.as_text(performance_table(self, Verbatim(self.manifest)))

    def _repr_html_(self) -> str:
        return showing.as_html(performance_table(self, Verbatim(self.manifest)))

    def plot(self, metrics: str | Sequence[str] | None = None, x: str | None = None) -> "Figure":
        """Draw some metrics for every design and estimator.

        A numeric axis gets curves, and any other gets points. A wide grid gets a nested-loop plot, unless `x` is given.

        Parameters
        ----------
        metrics : str or list of str, optional
            Names from the summary. One with no ending, such as "power", is about the target of `Table`. By default
            bias, RMSE, coverage, power and your own metrics.
        x : str, optional
            The label to put along the bottom, such as "n" or "design". By default, the axis with the most values.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it, and its `savefig` writes it.

        Raises
        ------
        InputError
            If a metric or `x` is unknown.
        """
        from runners.output import plots, style  # Matplotlib is slow to import.

        with style.styled():
            return plots.metrics_figure(self, [metrics] if isinstance(metrics, str) else metrics, x)

    def with_metrics(self, metrics: Mapping[str, Metric]) -> "Result":
        """Add metrics of your own, from the stored replications. Nothing is simulated, and the folder is not changed.

        Parameters
        ----------
        metrics : dict
            From a name to a `Metric`.

        Returns
        -------
        Result
            The same results, with these metrics in its summary, tables and figures.

        Raises
        ------
        InputError
            If a name is taken, or a metric fails.
        """
        check_metric_names(metrics, taken=self.axes)
        return Result(with_own_metrics(self, built_metrics(metrics), strict=True), self.store)

    def save(self, folder: PathLike | None = None, figures: bool = True) -> None:
        """Write the tables as CSV, Markdown and LaTeX, and the figures as PNG and PDF.

        Parameters
        ----------
        folder : str or path, optional
            By default, the result folder. A run with no `out` has none that lasts, so name one.
        figures : bool
            Whether to draw the figures, which takes a few seconds.
        """
        write_outputs(self, user_path(folder or self.store.folder), figures)

    def report(self, path: PathLike | None = None) -> Path:
        """Write one self-contained HTML page, with the tables, figures and failures.

        Parameters
        ----------
        path : str or path, optional
            By default, `report.html` in the result folder. A run with no `out` has no folder that lasts, so the
            page then gets a new one in the temporary area.

        Returns
        -------
        pathlib.Path
            Where the page is.

        Raises
        ------
        InputError
            If a file that is not an earlier report is in the way.
        """
        from runners.output.report import write_report  # Matplotlib is slow to import.

        if path is None and self.store.temporary:
            path = Path(tempfile.mkdtemp(prefix="simstudy-report-")) / "report.html"
        return write_report(self, user_path(path or self.store.folder / "report.html"))


def run(
    study: Study,
    reps: int = 2000,
    seed: int = 0,
    jobs: int = 1,
    out: PathLike | None = None,
    *,
    redraws: int = 1,
    precision: Precision | None = None,
    backend: Dask | None = None,
    theory: bool = False,
    verbose: bool = False,
) -> Result:
    """Simulate a study.

    Every design sees the same samples, so differences between designs are more precise than either design's own
    figures. A replication that raises an error is counted in `Result.failures`, and the run goes on.

    Parameters
    ----------
    study : Study
        What to simulate.
    reps : int
        The number of replications of each cell, which is the number of samples. With `precision`, the cap.
    seed : int
        The same seed gives the same results, whatever `jobs` and `backend` are.
    jobs : int
        The number of worker processes, or -1 for one on each core.
    out : str or path, optional
        A folder to store every replication in. A rerun there computes only what is missing or has changed. By
        default they go to a temporary folder, which is deleted with the result.
    redraws : int
        How many assignments to draw for each sample, on the same groups, up to 100,000. Most of the noise in a metric
        comes from the assignment, and another costs far less than another sample. 64 suits most studies.
    precision : Precision, optional
        Stop early, once the Monte Carlo error is small enough.
    backend : Dask, optional
        Run on a cluster. By default, workers run on this machine.
    theory : bool
        Also compute the paper's limit theory where it has no closed form, which takes a simulation of its own.
    verbose : bool
        Show notices and a progress bar.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If a setting cannot be used, or `out` holds another study. Nothing has been written then.

    Examples
    --------
    Matching pairs on the key covariate cuts the mean squared error of the difference in means:

    >>> import simstudy
    >>> designs = {"complete": simstudy.Stratified(), "pairs": simstudy.Stratified(simstudy.Grouping("key"))}
    >>> study = simstudy.Study({"dominant": simstudy.Dominant()}, designs, {"n": [100]})
    >>> result = simstudy.run(study, reps=200)
    >>> result.table[["design", "mse_unadjusted", "mse_unadjusted_mcse"]].round(2)
         design  mse_unadjusted  mse_unadjusted_mcse
    0  complete            1.00                  0.0
    1     pairs            0.69                  0.1

    With 64 assignments for each of the same samples, the Monte Carlo error is far smaller:

    >>> result = simstudy.run(study, reps=200, redraws=64)
    >>> result.table[["design", "mse_unadjusted", "mse_unadjusted_mcse"]].round(3)
         design  mse_unadjusted  mse_unadjusted_mcse
    0  complete           1.000                0.000
    1     pairs           0.699                0.005
    """
    store = temporary_store() if out is None else Store(user_path(out))
    request = Request(study, reps, seed, jobs, redraws=redraws, theory=theory, precision=precision, backend=backend)
    sweep = Sweep(request, store, console.notices(shown=verbose))
    with store.locked(), console.progress(study.name, shown=verbose) as show:
        return Result(sweep.run(show), store)


def load(folder: PathLike) -> Result:
    """Open a result folder. This needs neither the study's code nor its data.

    Parameters
    ----------
    folder : str or path
        The `out` of a run, from Python or the command line, by this or any earlier release.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If it is no result folder, or is from a later release.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [40, 80]})
    >>> _ = simstudy.run(study, reps=5, out="first")
    >>> simstudy.load("first").names("n")
    [40, 80]
    """
    store = Store(user_path(folder))
    manifest = store.manifest()
    store.scan(manifest.seed)
    return Result(manifest, store)


def replay(study: Study, rep: int, seed: int = 0, *, redraw: int = 0, **labels: Any) -> Outcome:
    """Run one replication of one cell again, in this process, to see why it failed.

    It gets the random numbers that it had in `run`. Any error is let through, so a debugger can catch it.

    Parameters
    ----------
    study : Study
        The study that was run.
    rep : int
        The replication's number, from 0, as in `Result.failures`.
    seed : int
        The run's seed.
    redraw : int
        In a run with redraws, the assignment's number within its sample, from 0.
    **labels
        Enough to single out one cell, such as `design="SR", n=300, estimator="adjusted"`.

    Returns
    -------
    Outcome
        The estimate, its true value and the assignment.

    Raises
    ------
    InputError
        If the labels fit no cell, or several.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.Study({"model": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [40]})
    >>> stored = simstudy.run(study, reps=5).replications().query("estimator == 'adjusted' and rep == 3")
    >>> again = simstudy.replay(study, rep=3, estimator="adjusted")
    >>> again.estimate.estimate.item() == stored["estimate"].item()
    True
    """
    check_count("rep", rep, 0)
    check_count("redraw", redraw, 0, MAX_REDRAWS - 1)
    entries = select(plan(study), labels)
    if len(entries) != 1:
        raise InputError(f"These labels fit {len(entries)} cells. Give more, such as: {entries[0]}.")
    with one_thread():
        return replay_redraw(Replication(seed, rep), entries[0].cell, int(redraw))
