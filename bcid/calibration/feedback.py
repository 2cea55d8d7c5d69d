"""Fits the models for calibration's feedback, in a child process so that live decoding is not delayed."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path

from bcid.config.load import load_model_for
from bcid.config.schema import Config
from bcid.daemon.live_session import RunSpec
from bcid.engine.engine import warm_up
from bcid.errors import InputError, reason
from bcid.model import Model, parse_model
from bcid.streams.description import Description

FIT_TIMEOUT_S = 120.0
NICENESS = 10
MIN_REST_S = 2.0


def start_fit(config: Config, stream: Description, run_files: Sequence[str], rest_file: str) -> Future[Model]:
    """Start making a run's feedback model. The first run gets the person's stored model, if there is a good one.

    A fit uses bcid's default decoder, whatever the config says, because that one can start with no trials.
    """
    fitted: Future[Model] = Future()

    def work() -> None:
        try:
            stored = None if run_files else _stored_model(config, stream)
            model = stored or _fit(config, run_files, rest_file)
            RunSpec("calibrate", config, model).match_stream(stream)
            warm_up(model, config.rules())
            fitted.set_result(model)
        except Exception as error:
            fitted.set_exception(InputError(reason(error)))

    threading.Thread(target=work, name="feedback", daemon=True).start()
    return fitted


def _stored_model(config: Config, stream: Description) -> Model | None:
    """The model on disk, if it is known to be this person's, is better than chance, and fits the stream."""
    try:
        model = load_model_for(config)
        RunSpec("calibrate", config, model).match_stream(stream)
    except InputError:
        return None
    own = config.subject and model.header.origin and model.header.origin.subject == config.subject
    return model if own and not model.header.caveat() else None


def _fit(config: Config, run_files: Sequence[str], rest_file: str) -> Model:
    config = config.model_copy(update={"decoder": Config().decoder, "actuators": ()})
    command = [sys.executable, "-P", "-m", __name__]  # -P: a script in the working folder cannot shadow a module.
    job = pickle.dumps((config, run_files, rest_file))
    try:
        done = subprocess.run(command, input=job, capture_output=True, timeout=FIT_TIMEOUT_S, process_group=0)
    except subprocess.TimeoutExpired:
        raise InputError(f"the fit took over {FIT_TIMEOUT_S:.0f} s") from None
    if done.returncode:
        complaints = done.stderr.decode(errors="replace").splitlines()
        raise InputError(complaints[-1] if complaints else "the fit was ended")
    return parse_model(done.stdout, "the model for feedback")


def _main() -> None:
    """The child process. Unpickling its input is safe, because only its parent writes it."""
    os.nice(NICENESS)
    from bcid import logs
    from bcid.recordings.readers.read import read_recording
    from bcid.training.prior.no_trials import train_without_trials
    from bcid.training.train import train

    logs.configure()
    config, run_files, rest_file = pickle.load(sys.stdin.buffer)
    try:
        recordings = [read_recording(Path(path), config.stream) for path in run_files or [rest_file]]
        trained = train(recordings, config) if run_files else train_without_trials(recordings, config, MIN_REST_S)
    except InputError as error:
        sys.exit(reason(error).removeprefix(f"{config.path}: ").replace("--no-trials", "a first run"))
    sys.stdout.buffer.write(trained.model.to_bytes())


if __name__ == "__main__":
    _main()
