"""What an assignment imports: a student's own random numbers, visible checks and hidden tests."""

from podkit.course.marking import (
    NotYet,
    check,
    check_form,
    generator,
    hidden,
    mark,
    mark_answer,
    tell_marker,
)

__all__ = [
    "NotYet", "check", "check_form", "generator", "hidden", "mark", "mark_answer", "tell_marker",
]  # fmt: skip
