"""Random traffic whose payloads say who sent each byte: every edge must be true, and most must be found."""

import pytest

from harness import Lab
from truth import check_seeds

pytestmark = pytest.mark.privileged


def test_every_edge_is_true(lab: Lab) -> None:
    check_seeds(lab, range(2))
