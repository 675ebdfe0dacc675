"""Helpers and small inputs that several test modules share."""

import pytest

pytest.register_assert_rewrite("tests.support.commands", "tests.support.gradients")
