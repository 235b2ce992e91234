"""What a run says of its control variates. The interval is honest only if their means are 0."""

from estimators import Estimate
from mc.simulation.sampler import Sampler

REASONS = {
    "constant": "it did not vary",
    "not finite": "it is not finite on some paths",
    "off its mean": "its sample mean is over six standard errors from 0",
    "too few samples": "there are too few paths to fit it",
    "collinear": "it repeats the controls before it",
}
HARMLESS = "constant", "too few samples", "collinear"  # among the engine's own, and usual there


def control_notes(sampler: Sampler, estimate: Estimate) -> list[str]:
    theirs, notes = sampler.users_controls, []
    for place, reason in estimate.dropped.items():
        if place in theirs:
            number = theirs.index(place) + 1
            notes.append(f"Control {number} of the contract was dropped: {REASONS[reason]}.")
        elif reason not in HARMLESS:
            notes.append(
                f"A built-in control was dropped, so the interval is wider: {REASONS[reason]}."
            )
    if theirs:
        notes.append(
            "The interval rests on the contract's controls having a mean of 0; "
            "mc.check_controls(job) tests that."
        )
    return notes
