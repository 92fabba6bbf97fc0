"""Viewers that wait for news."""

import contextlib

import pytest
import zmq

from livetomo.engine import server


@pytest.fixture
def serve():
    """Give a server whose requests wait while `news` is empty, with a viewer's socket."""
    news = []

    def handle(request, may_wait):
        return None if may_wait and not news else {"news": list(news)}

    with (
        contextlib.closing(server.StatusServer("tcp://127.0.0.1:*", None)) as status,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as viewer,
    ):
        viewer.rcvtimeo, viewer.linger = 60_000, 0
        viewer.connect(status.address)
        status.start(handle)
        yield status, viewer, news


def test_news_ends_the_wait(serve, monkeypatch):
    status, viewer, news = serve
    monkeypatch.setattr(server, "_PATIENCE_SECONDS", 1000)
    monkeypatch.setattr(server, "_POLL_MILLISECONDS", 1_000_000)
    viewer.send_json({"serial": 1, "patient": True})
    assert not viewer.poll(200)
    news.append("estimate")
    status.announce()
    assert viewer.recv_json() == {"serial": 1, "news": ["estimate"]}


def test_without_news_there_is_an_answer_all_the_same(serve):
    _, viewer, _ = serve
    viewer.send_json({"serial": 1, "patient": True})
    assert viewer.recv_json() == {"serial": 1, "news": []}


def test_a_command_does_not_wait_behind_a_patient_request(serve, monkeypatch):
    _, viewer, _ = serve
    monkeypatch.setattr(server, "_PATIENCE_SECONDS", 1000)
    viewer.send_json({"serial": 1, "patient": True})
    viewer.send_json({"serial": 2})
    assert [viewer.recv_json()["serial"] for _ in range(2)] == [1, 2]
