"""Run and store the trials that a folder lacks."""

from pathlib import Path

from tqdm.auto import tqdm

from simtrial.errors import InputError
from simtrial.results import batches
from simtrial.results.batches import Batch
from simtrial.results.folder import write_whole
from simtrial.results.order import Order
from simtrial.results.repeating import same_trial
from simtrial.running.dispatch import outcomes
from simtrial.running.pools import Pool
from simtrial.running.worker import Outcome


def check_stored(folder: Path, stored: list[Batch], order: Order, pool: Pool) -> None:
    """Repeat one stored trial of each policy and variant: no fingerprint sees all that code relies on."""
    firsts: dict[tuple[int, int], int] = {}
    rows = {}
    for batch in stored:
        for place, position in enumerate(batch.span[: len(order.first_replicate)]):
            if firsts.setdefault(order.key(position)[:2], position) == position:
                (rows[position],) = batch.tables["trials"][place : place + 1].to_pylist()
    for outcome in outcomes(pool, [range(position, position + 1) for position in rows]):
        (again,) = _batch_in(outcome).tables["trials"].to_pylist()
        if not same_trial(again, rows[again["position"]]):
            raise InputError(
                f"{folder} holds a different study: a stored trial of {again['policy']!r} now "
                "comes out otherwise. Code has changed, or a plug-in ignores the seed. Name a new folder."
            )


def run_missing(folder: Path, stored: list[Batch], order: Order, pool: Pool, progress: bool) -> list[Batch]:
    """Run and store the trials that are not yet stored, and return their batches."""
    missing, new = order.gaps(batch.span for batch in stored), []
    done = order.total - sum(map(len, missing))
    with tqdm(
        total=order.total, initial=done, unit="trial", disable=not (progress and missing), mininterval=1
    ) as bar:
        for outcome in outcomes(pool, missing):
            for name, content in outcome.files.items():
                write_whole(folder / name, content)
            new.append(_batch_in(outcome))
            bar.update(len(outcome.finished))
    return new


def _batch_in(outcome: Outcome) -> Batch:
    *_, content = outcome.files.values()
    return batches.unpack(content)
