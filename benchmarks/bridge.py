"""The cost of going through Python, against plain R, pandas2ri and a pipe."""

import os
import subprocess
import threading
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd

import mibridge as mi
from measuring import Ratio, against, correlated_frame, peak_megabytes, plain_r, seconds
from mibridge.bridge.frames import decode_frame, encode_frame
from mibridge.bridge.workers import call_r


def through_a_worker(frame: pd.DataFrame) -> pd.DataFrame:
    return decode_frame(call_r("identity", x=encode_frame(frame)).raw)


def through_pandas2ri(frame: pd.DataFrame) -> pd.DataFrame:
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    with (robjects.default_converter + pandas2ri.converter).context() as convert:
        return convert.rpy2py(convert.py2rpy(frame))


def through_a_pipe(content: bytes) -> None:
    """To another process and back, with no conversion."""
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cat:
        assert cat.stdin and cat.stdout
        threading.Thread(target=cat.stdin.write, args=(content,)).start()
        cat.stdout.readinto(bytearray(len(content)))


def in_turn(job: Callable[[], object], *plain: Any, rounds: int) -> tuple[float, float]:
    """Our least time and plain R's. Taking turns makes a slow spell cost both alike."""
    times = [(seconds(job, repeats=2), *plain_r("imputing", *plain)) for _ in range(rounds)]
    ours, theirs = zip(*times, strict=True)
    return min(ours), min(theirs)


def imputing() -> Iterator[Ratio]:
    for imputer, shape, m in (("mice", (3000, 10), 5), ("amelia", (20_000, 15), 5)):
        frame = correlated_frame(*shape, 0.1)
        mi.impute(frame[:500], imputer, m=4, seed=1, parallel=2)
        job = partial(mi.impute, frame, imputer, seed=1)
        ours, theirs = in_turn(partial(job, m=m), frame, imputer, m, rounds=4)
        detail = f"{ours:.3g} s against {theirs:.3g} s"
        yield Ratio(f"warm impute, {imputer}: over plain R", ours / theirs, 1.1, detail, True)
        # Enough imputations for about twelve seconds of plain R.
        m = 4 * round(3 * m / theirs + 0.5)
        ours, theirs = in_turn(partial(job, m=m, parallel=2), frame, imputer, m, rounds=2)
        detail = f"{ours:.3g} s against {theirs:.3g} s; m = {m}; {os.cpu_count()} cores"
        yield Ratio(f"two workers, {imputer}: times plain R", theirs / ours, 1.7, detail)


def moving() -> Iterator[Ratio]:
    frame = correlated_frame(1_000_000, 20, 0.1)
    assert through_a_worker(frame).equals(frame)
    there_and_back = partial(through_a_worker, frame)
    theirs = seconds(partial(through_pandas2ri, frame), repeats=1)
    yield against("1,000,000 x 20 to a worker and back: times pandas2ri", there_and_back, theirs, 2)
    ours, pipe = (
        seconds(there_and_back),
        seconds(partial(through_a_pipe, frame.to_numpy().tobytes())),
    )
    yield Ratio("the same: over a pipe", ours / pipe, 3, f"{ours:.3g} s against {pipe:.3g} s", True)


def holding() -> Iterator[Ratio]:
    frame = correlated_frame(200_000, 20, 0.1)
    copies = 20 * frame.memory_usage().sum() / 1e6
    tracemalloc.start()
    imputations = mi.impute(frame, "random_hot_deck", m=20, seed=1)
    held = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    what = "Imputations, 200,000 x 20, m = 20: over 20 copies"
    yield Ratio(what, held / copies, 0.25, f"{held:.0f} MB against {copies:.0f} MB", True)
    peak = peak_megabytes(lambda: mi.pool(imputations, "x1 ~ ."))
    yield Ratio("pooling them: peak over 20 copies", peak / copies, None, f"{peak:.0f} MB")


def ratios() -> Iterator[Ratio]:
    yield from imputing()
    yield from moving()
    yield from holding()
