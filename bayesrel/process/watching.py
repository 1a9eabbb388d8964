"""What a model needs to have been watched."""

from bayesrel.data.events import COUNT, Events
from bayesrel.errors import DataError
from bayesrel.process.process import Process


def check_gaps_in_watch(process: Process, events: Events) -> bool:
    """Refuse late starts and counts where the model needs more; say whether there are counts."""
    counts = events.kind == COUNT
    if counts.any() and (not process.poisson or process.censored):
        raise DataError(
            f"System {events.systems[events.system_index[counts.argmax()]]} has counts per "
            "interval, but this model needs the age of every failure. Use a Poisson model, such "
            "as PowerLawNHPP, or put the ages you assume into the log."
        )
    if events.unwatched.any() and not process.poisson:
        raise DataError(
            f"System {events.systems[int(events.unwatched.argmax())]} was watched in several "
            "windows, and this model depends on what happened between them. Use a Poisson model, "
            "such as PowerLawNHPP, or give each window a system name of its own."
        )
    late = events.start > 0
    if late.any() and not (process.poisson or process.starts_worn or process.model.unseen_history):
        at = int(late.argmax())
        raise DataError(
            f"System {events.systems[at]} was first watched at age {events.start[at]:g}, and this "
            "model depends on what happened before. State an assumption: "
            "unseen_history='renewed' (as new at that age) or 'minimal' (as old as its age). "
            "A Poisson model, such as PowerLawNHPP, needs none."
        )
    return bool(counts.any())
