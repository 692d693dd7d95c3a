"""What both integrators share: the rules of step control, and the ways a solve can end."""

from __future__ import annotations

from twoscale.errors import SolveError

# How an integrator's call ends. DECAYED asks for a restart in logarithms.
DONE, MORE, DECAYED, OVERFLOW, UNDEFINED, STALLED, SINGULARITY, CHATTER, UNSTABLE, STEEP, LOST = (
    range(11)
)

# Steps aim a little under the tolerance, and grow at most this much at once.
SAFETY = 0.85
GROWTH = 8.0
# The longest first step, so that early forcing is seen however long the horizon.
FIRST_STEP = 0.1
# Enough rejections in a row to shrink a step by 60 decades or more.
REJECTIONS = 200
# Switches in a row without progress, before the solution is said to slide along one.
CHATTERS = 50
# Accurate steps that were too long for a growing mode. A few can be chance; more mean that the
# mode is hidden below the tolerance, and that its growth would be lost.
UNSTABLE_STEPS = 4
# A step's error, as a fraction of the tolerance. These errors are carried along the solution,
# which is lost when they reach LOST_GAIN * sqrt(tolerance) of a peak: 1e-4 at 1e-12. That
# finds a switch set off early by rounding, which may later look exactly like the right one.
STEP_ERROR, LOST_GAIN = 0.01, 100.0
# An error that only shifts a steep front, by this many tolerances of the time, is no loss.
HARMLESS_DELAY = 1000
# A vanishing denominator is a true pole if the shortest step moves this fraction of a component.
POLE_FRACTION = 1e-9
# Below this size a component's error is not controlled; tolerances on it are still normal doubles.
DEFAULT_FLOOR = 1e-280
# A total must be well above the floor to fix one of its members.
LEAST_CONSTRAINT = 1e-250
# A variable that is a factor of its rate moves to logarithms at this fraction of its start.
LOG_THRESHOLD = 1e-20
# A step whose bend is this small beside its rise is nearly straight, and may grow at once: its
# error estimate is then rounding, and says nothing about the next step.
STRAIGHT = 1e-3


class DecayedError(Exception):
    """A variable has decayed so far that the solve should restart in logarithms."""


class PrecisionError(SolveError):
    """A solve that may succeed with more digits."""


class RoundingError(SolveError):
    """A failure that is probably real, but that cancellation in doubles could also cause."""


class ExhaustedError(SolveError):
    """A solve that ran out of steps."""


class UnderflowError(PrecisionError):
    """A component fell below the floor of error control, and then grew again."""


def failure(status: int, time: float, *, growing: bool) -> SolveError:
    """Return the error for a status. `growing` says that the solution was getting huge."""
    if status == OVERFLOW or (growing and status in (UNDEFINED, STALLED)):
        return SolveError("the solution blows up", time)
    if status == STEEP:
        return SolveError("the solution or its rate blows up", time)
    if status == UNDEFINED:
        cause = "a rate is undefined or infinite, as for the root or logarithm of a negative number"
        return RoundingError(cause, time)
    if status == SINGULARITY:
        return RoundingError("a rate blows up, since a denominator reaches zero", time)
    if status == CHATTER:
        cause = "the solution slides along a jump of the rates, which push it back from both sides"
        return SolveError(cause, time)
    if status == UNSTABLE:
        cause = "the solution is within rounding of an unstable one, so its departure is lost"
        return PrecisionError(cause, time)
    if status == LOST:
        cause = (
            "rounding errors have grown to the size of the solution, which is very sensitive here"
        )
        return PrecisionError(cause, time)
    if status == STALLED:
        return RoundingError("the step size collapsed; the solution may be singular here", time)
    return ExhaustedError(
        "it ran out of steps; the solution may oscillate too fast to follow", time
    )
