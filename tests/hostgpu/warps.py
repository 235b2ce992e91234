"""What warps would issue, from the basic blocks that each of their threads went through.

A warp issues a block once for all its threads that are there together. Threads that part at a
branch take turns, and meet again at its immediate post-dominator (Fung et al. 2007).
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

WARP = 32
END = -1  # follows a function's last block


@dataclass
class BasicBlock:
    opcodes: list = field(default_factory=list)
    successors: list = field(default_factory=list)  # their numbers


class Issued(NamedTuple):
    """Counts by opcode."""

    by_warps: Counter
    by_threads: Counter


def issued(trace, threads_in_a_block, basic_blocks):
    """`trace` has a row for each visit: the thread's number in the grid, and the basic block's."""
    order = np.argsort(trace[:, 0], kind="stable")
    threads, firsts = np.unique(trace[order, 0], return_index=True)
    warps = defaultdict(list)
    for thread, route in zip(threads.tolist(), np.split(trace[order, 1], firsts[1:]), strict=True):
        block, place = divmod(thread, threads_in_a_block)
        warps[block, place // WARP].append([END, *route[::-1].tolist()])
    meetings, issues = meeting_points(basic_blocks), Counter()
    for routes in warps.values():
        _issue(routes, END, meetings, issues)
    visits = dict(enumerate(np.bincount(trace[:, 1]).tolist()))
    return Issued(_by_opcode(issues, basic_blocks), _by_opcode(visits, basic_blocks))


def _issue(routes, until, meetings, issues):
    """Use up the threads' routes, each from its end, as far as the block `until`."""
    previous = None
    while (ahead := {route[-1] for route in routes}) - {until, END}:
        if len(ahead) == 1:
            (previous,) = ahead
            issues[previous] += 1
            for route in routes:
                route.pop()
            continue
        for party in [[route for route in routes if route[-1] == block] for block in ahead]:
            _issue(party, meetings[previous], meetings, issues)
        routes = [route for route in routes if route[-1] != END]


def meeting_points(basic_blocks):
    """For each block, the first that every route from it must pass."""
    numbers = range(len(basic_blocks))
    passed = {number: {END, *numbers} for number in numbers} | {END: {END}}
    changed = True
    while changed:
        changed = False
        for number in reversed(numbers):
            onward = [passed[each] for each in basic_blocks[number].successors or [END]]
            now = {number} | set.intersection(*onward)
            changed |= now != passed[number]
            passed[number] = now
    return [max(passed[n] - {n}, key=lambda each: len(passed[each])) for n in numbers]


def _by_opcode(counts, basic_blocks):
    total = Counter()
    for number, count in counts.items():
        for opcode in basic_blocks[number].opcodes:
            total[opcode] += count
    return total
