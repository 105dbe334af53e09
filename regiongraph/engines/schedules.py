"""The names of the schedules, and checks of merge options. Light to import, for the help."""

from typing import Literal, get_args

Schedule = Literal["greedy", "mutual", "parallel", "threshold", "device"]
SCHEDULES: tuple[str, ...] = get_args(Schedule)
IN_ROUNDS = ("mutual", "parallel", "device")  # in which a threshold changes the order of the merges


def check_schedule(schedule: object) -> None:
    if schedule is not None and schedule not in SCHEDULES:
        raise ValueError(f"`schedule` must be one of {', '.join(SCHEDULES)}; got {schedule!r}")
