"""Viewers that wait for news."""

import contextlib

import pytest
import zmq

from livetomo.logger.recorder import server


@pytest.fixture
def patience():
    return 1000.0


@pytest.fixture
def serve(patience):
    """Give a server whose requests wait while `news` is empty, with a viewer's socket."""
    news = []

    def handle(request, may_wait):
        if "fail" in request:
            raise ZeroDivisionError("injected")
        return None if may_wait and not news else {"news": list(news)}

    with (
        contextlib.closing(server.StatusServer("tcp://127.0.0.1:*", None, patience)) as status,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as viewer,
    ):
        viewer.rcvtimeo, viewer.linger = 60_000, 0
        viewer.connect(status.address)
        status.start(handle)
        yield status, viewer, news


def test_news_ends_the_wait(serve):
    status, viewer, news = serve
    viewer.send_json({"serial": 1, "patient": True})
    assert not viewer.poll(200)
    news.append("estimate")
    status.announce()
    assert viewer.recv_json() == {"serial": 1, "news": ["estimate"]}


@pytest.mark.parametrize("patience", [0.05])
def test_without_news_there_is_an_answer_all_the_same(serve):
    _, viewer, _ = serve
    viewer.send_json({"serial": 1, "patient": True})
    assert viewer.recv_json() == {"serial": 1, "news": []}


def test_a_command_does_not_wait_behind_a_patient_request(serve):
    _, viewer, _ = serve
    viewer.send_json({"serial": 1, "patient": True})
    viewer.send_json({"serial": 2})
    assert [viewer.recv_json()["serial"] for _ in range(2)] == [1, 2]


def test_an_answer_that_fails_is_told_and_blinds_no_viewer(serve):
    _, viewer, _ = serve
    viewer.send_json({"serial": 1, "fail": True})
    assert "injected" in viewer.recv_json()["refusal"]
    viewer.send_json({"serial": 2})
    assert viewer.recv_json() == {"serial": 2, "news": []}
