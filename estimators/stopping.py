"""When a run looks at its interval."""

from collections.abc import Iterable, Iterator

from estimators.moments import Moments

GROWTH = 0.02  # a run overshoots its tolerance by at most this share of its samples
MAX_STRIDE = 4096  # blocks held between two looks


def running_totals(batches: Iterable[Moments]) -> Iterator[Moments]:
    """The merged moments so far, at block counts that are fixed in advance, and at the end.

    How the blocks came batched changes no bit of any total, and so not where a run stops.
    """
    held: list[Moments] = []  # the last total, then the blocks since
    merged = 0
    for batch in batches:
        held.append(batch)
        while True:
            stride = min(1 + int(GROWTH * merged), MAX_STRIDE)
            wanted = stride + bool(merged)
            if sum(map(len, held)) < wanted:
                break
            blocks = Moments.join(held)
            held, merged = [blocks[:wanted].merged(), blocks[wanted:]], merged + stride
            yield held[0]
    if sum(map(len, held)) > bool(merged):
        yield Moments.join(held).merged()
