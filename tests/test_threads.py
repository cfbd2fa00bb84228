import threading

import pytest

from calib.threads import both, side_by_side


def test_each_call_is_made_once_and_its_outcome_keeps_its_place():
    made = []

    def square(number):
        made.append(number)
        return number**2

    assert side_by_side(square, range(500)) == [number**2 for number in range(500)]
    assert sorted(made) == list(range(500))


def test_calls_run_at_the_same_time():
    meeting = threading.Barrier(2, timeout=30)
    assert sorted(both(meeting.wait, meeting.wait)) == [0, 1]


@pytest.mark.parametrize("failing", [0, 3, 7])
def test_an_error_reaches_the_caller_from_any_thread(failing):
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda number: 1 / (number - failing), range(8))
