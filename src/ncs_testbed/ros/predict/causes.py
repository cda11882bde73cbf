"""What to blame when the signals show another delay than the stamps and the dead time."""

from ncs_testbed.ros.predict.predictor import Stated


def cause_of_delay(shown: float, stated: Stated, age: float) -> str:
    """Signals show only the sum of the dead time and the true age, which cannot be negative."""
    excess = stated.dead_time + age - shown
    if excess < 0 and age < 0:
        blame = f"the robot's clock is at least {-age:.3g} s ahead"
        blame += ", or the stated dead time is too short as well" * (
            shown > 1.25 * stated.dead_time
        )
    elif excess < 0:
        blame = "the stated dead time is too short, unless a clock that is ahead hides some age"
    elif age < excess / 2:
        blame = "the stated dead time is too long"
    elif age > shown or age > stated.max_age:
        blame = f"the robot's clock is about {min(excess, age):.3g} s behind"
        blame += ", and the stated dead time is too long" * (shown < 0.8 * stated.dead_time)
    else:
        blame = "the robot's clock is behind, or the stated dead time is too long"
    return (
        f"the signals show a delay of {shown:.3g} s from a command to its measurement's arrival, "
        f"but the dead time of {stated.dead_time:.3g} s and the stamps' age of {age:.3g} s make "
        f"{stated.dead_time + age:.3g} s: {blame}"
    )
