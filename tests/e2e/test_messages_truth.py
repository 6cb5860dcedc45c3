"""Random traffic whose payloads say who sent each byte: every edge must be true, and most must be found."""

import pytest

from harness import Lab
from truth import check_seeds

pytestmark = pytest.mark.privileged


def test_every_edge_is_true(lab: Lab) -> None:
    check_seeds(lab, range(2))


@pytest.mark.drill
def test_every_edge_is_true_over_many_seeds(lab: Lab) -> None:
    """With -s it prints the table of docs/messages.md."""
    check_seeds(lab, range(2, 42))
