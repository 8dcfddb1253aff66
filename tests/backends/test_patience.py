"""An agent may think for as long as its client will wait."""

import time

import pytest

from support.silences import EVENT, SILENCE, silences


@pytest.fixture(scope="module")
def long_silences(postgres):
    with silences(postgres) as outcomes:
        yield outcomes


@pytest.mark.timeout(SILENCE)
@pytest.mark.usefixtures("long_silences")  # So that they wait at the same time.
def test_a_websocket_ends_once_its_backend_has_taken_nothing_for_a_minute(tunnel):
    (client, _), began = tunnel, time.monotonic()
    client.settimeout(90)
    with pytest.raises(ConnectionError):
        client.sendall(bytes(64 << 20))
    assert time.monotonic() - began > 55


@pytest.mark.timeout(SILENCE + 60)
@pytest.mark.parametrize("exchange", ["owner late", "owner pause", "visitor late", "visitor pause", "websocket"])
def test_two_minutes_of_silence_end_nothing(long_silences, exchange):
    assert long_silences[exchange].result() == EVENT
