import os

import pytest

from tests.programs import require


def test_a_program_is_found():
    assert os.access(require("sh"), os.X_OK)


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("false", pytest.skip), ("true", pytest.fail)])
def test_a_missing_program_skips_but_fails_in_ci(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="no-such-program") as raised:
        require("no-such-program")
    assert raised.type is outcome.Exception
