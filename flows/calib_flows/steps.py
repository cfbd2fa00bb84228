"""One run, from looking at the folder to turning `latest`. With Prefect or without, it is this."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from calib import pipeline
from calib.advice.drift import Changes, compare
from calib.advice.valves import compare_restrictions
from calib.errors import CalibError
from calib.settings import Settings
from calib.store.calibration import Calibration, back_to_si
from calib.store.manifest import fingerprint
from calib.store.parse_cache import InputFile, ParseCache, hash_when_whole
from calib.store.runs import Store, StoredRun, write_curves
from calib.vocabulary.phrases import printable
from calib_flows.arrivals import find_arrived, may_pass, with_retries
from calib_flows.job import Job
from calib_flows.terminal import say

# Has a Dask client call a function on each of some items, and returns the results in order.
Submit = Callable[[Any, Callable[[Any], Any], Sequence[Any]], list[Any]]

_SMALL_FILE = 1_000_000  # bytes


def try_reading(job: Job) -> None:
    """Refuse a file that cannot be read now, rather than after the wait for Prefect's server."""
    cache = ParseCache(Store(job.out).cache)
    try:
        settings, files = find_inputs(job)
        if job.dask:  # reading is for the workers, but a small file shows a common fault at once
            sizes = {file: file.path.stat().st_size for file in files}
            files = [
                file
                for file in sorted(sizes, key=sizes.__getitem__)[:2]
                if sizes[file] < _SMALL_FILE
            ]
        for file in files:
            if not cache.holds(file, settings):
                cache.read_tables(file.path, file.kind, settings)
        if job.model:
            inventory = cache.read_tables(job.pipes, "pipes", settings) if job.pipes else []
            pipeline.open_model(inventory, settings, pipeline.Plan(model=job.model))
    except CalibError as error:
        if not may_pass(error):  # the run itself waits for those
            raise


def perform(job: Job, step: pipeline.Step, submit: Submit) -> str:
    """Calibrate and publish, unless nothing is new. Return what to tell the user."""
    store = Store(job.out)
    # Locked throughout, so that of two runs the later always has the later view of the files.
    with store.locked(on_wait=lambda: say(f"Waiting for another run in {job.out} to finish")):
        settings, files = step(find_inputs)(job)
        ParseCache(store.cache).keep_only(files, settings)
        named = [(file.path.name, file.kind, file.sha256) for file in files]
        named += (
            [(job.model.name, "model", with_retries(hash_when_whole, job.model))]
            if job.model
            else []
        )
        causes = fingerprint(named, settings.model_dump(), job.as_of)
        run = store.find_same(causes)
        if run and not (job.strict and run.manifest["rejected_rows"]):
            summary = f"Nothing new: the files, settings and version are those of run {run.id}."
        else:
            calibration, parts = _calibrate(job, settings, files, store, step, submit)
            calibration, changes = step(compare_with_last_run)(calibration, store)
            run, summary = step(write_report)(calibration, parts, changes, store, causes)
        return f"\n{summary}\n\n{_turn_latest(store, run)}"


def _calibrate(
    job: Job,
    settings: Settings,
    files: list[InputFile],
    store: Store,
    step: pipeline.Step,
    submit: Submit,
) -> tuple[Calibration, list[Path]]:
    """Return the calibration and, where workers wrote them, the parts of readings.csv."""
    as_of = pd.Timestamp(job.as_of) if job.as_of else None
    plan = pipeline.Plan(as_of, job.strict, job.model, step=step, progress=_show)
    cache = ParseCache(store.cache)
    if not job.dask:
        tests = [file.path for file in files if file.kind == "tests"]
        return pipeline.run(tests, job.pipes, settings, plan, cache.read_tables), []

    from calib_flows.cluster import batches, workers

    with workers.connect(job.dask, len(files)) as client:
        spread = partial(workers.spread, partial(submit, client))
        return batches.calibrate(files, settings, plan, spread, cache, store.scratch)


def _show(progress: str) -> None:
    say(f"  {printable(progress)}")


def perform_by_group(job: Job, step: pipeline.Step) -> str:
    """Do what `calib network` asks: the same calibration, written over the last one."""
    from calib.publish.network import MODEL_FILE, write_results
    from calib.publish.summary import summarise

    settings = job.settings()
    plan = pipeline.Plan(model=job.model, by_group=True, step=step, progress=_show)
    calibration = pipeline.run(job.tests, job.pipes, settings, plan)
    step(write_results)(calibration, job.out)
    files = f"Report: {job.out / 'report.html'}\nModel: {job.out / MODEL_FILE}"
    return f"\n{summarise(calibration)}\n\n{files}"


def find_inputs(job: Job) -> tuple[Settings, list[InputFile]]:
    settings = job.settings()
    files = [InputFile(job.pipes, "pipes", hash_when_whole(job.pipes))] if job.pipes else []
    files += [InputFile(path, "tests", hash_when_whole(path)) for path in find_arrived(job.tests)]
    return settings, files


def compare_with_last_run(calibration: Calibration, store: Store) -> tuple[Calibration, Changes]:
    """Return the calibration with its new restrictions marked, and the changes."""
    curves = {name: cohort.curve for name, cohort in calibration.cohorts.items()}
    last = store.previous()
    if last is None:
        return calibration, compare(None, calibration.tests, None, curves)
    changes = compare(back_to_si(last.tests), calibration.tests, last.curves, curves)
    restrictions, valves = compare_restrictions(last.restrictions, calibration.restrictions)
    return replace(calibration, restrictions=restrictions), replace(changes, valves=valves)


def write_report(
    calibration: Calibration, parts: list[Path], changes: Changes, store: Store, causes: str
) -> tuple[StoredRun, str]:
    """Store the run. Return it, and its summary."""
    # matplotlib is slow to import, and a run with nothing new draws nothing.
    from calib.publish.files import write_run_files
    from calib.publish.summary import summarise

    def write(folder: Path) -> None:
        write_run_files(calibration, changes, folder, parts)
        write_curves({name: cohort.curve for name, cohort in calibration.cohorts.items()}, folder)

    last = store.previous()
    facts = {
        "units": calibration.units,
        "as_of": None if calibration.as_of is None else f"{calibration.as_of:%Y-%m-%d}",
        "inputs": [given._asdict() for given in calibration.inputs],
        "settings": calibration.settings.model_dump(mode="json"),
        "rejected_rows": calibration.faulty_rows,
        "compared_with": last.id if last else None,
        "fingerprint": causes,
    }
    summary = summarise(calibration)
    if last:
        summary += "\n  ".join([f"\n\nSince run {last.id}:", *map(printable, changes.sentences())])
    return store.add(write, facts), summary


def _turn_latest(store: Store, run: StoredRun) -> str:
    """Make `run` the latest, and say where its files are."""
    kept = store.out / "runs" / run.folder.name
    if store.make_latest(run):
        return f"Report: {store.latest / 'report.html'}\nTables: {store.latest} (kept as {kept})"
    return (
        f"Report: {kept / 'report.html'}\nTables: {kept}\n"
        f"Warning: {store.latest} still holds an older run, because a file in it is open or "
        "locked. Close it, and the next run brings it up to date."
    )


def title(function: Callable[..., Any]) -> str:
    """Return the name of a step as the terminal and Prefect's UI show it."""
    return function.__name__.replace("_", " ").capitalize()


def direct_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a step as the flow does: named as it starts, and tried again if its fault may pass."""
    say(title(function))
    return partial(with_retries, function)


def direct_submit(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    each = direct_step(function)
    futures = [client.submit(each, item, pure=False) for item in items]
    return [future.result() for future in futures]
