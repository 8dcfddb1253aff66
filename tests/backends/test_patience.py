"""An agent may think for as long as its client will wait."""

import pytest

from support.silences import EVENT, SILENCE, silences


@pytest.fixture(scope="module")
def long_silences(postgres):
    with silences(postgres) as outcomes:
        yield outcomes


@pytest.mark.timeout(SILENCE + 60)
@pytest.mark.parametrize("exchange", ["owner late", "owner pause", "visitor late", "visitor pause", "websocket"])
def test_two_minutes_of_silence_end_nothing(long_silences, exchange):
    assert long_silences[exchange].result() == EVENT
