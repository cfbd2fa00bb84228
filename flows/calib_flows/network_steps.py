"""One network calibration, from its files to its report. With Prefect or without, it is this."""

import sys
from pathlib import Path

from calib.network.findings import summarise
from calib.network.run import calibrate_network
from calib.pipeline import Step
from calib.publish.network import MODEL_FILE, write_results
from calib.settings import command_settings
from calib_flows.terminal import say


def perform(
    model: Path, hydrants: Path, pipes: Path, config: Path | None, out: Path, step: Step
) -> str:
    """Calibrate and write the results. Return what to tell the user."""
    settings = command_settings(config)
    result = calibrate_network(model, hydrants, pipes, settings, step, _show_progress)
    step(write_results)(result, out)
    return f"\n{summarise(result)}\n\nReport: {out / 'report.html'}\nModel: {out / MODEL_FILE}"


def _show_progress(stage: str, share: float, solves: int) -> None:
    """Keep one line up to date on a console. A log file gets it once, as the stage ends."""
    line = f"  {stage}: {share:4.0%}, {solves:,} solves so far"
    if share == 1:
        say(line)
    elif sys.stdout.isatty():
        print(line, end="\r", flush=True)
