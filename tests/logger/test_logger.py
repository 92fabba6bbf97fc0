"""`livetomo log` as a real process, fed over loopback sockets."""

import contextlib
import json
import os
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import zmq

import livetomo
from livetomo import Client, Estimate, Publisher
from livetomo.client.feeds import open_feed
from livetomo.client.launch import free_address
from livetomo.config.sources import read_source
from livetomo.stream.keys import make_keys
from tests.support import (
    QUBIT_TOML,
    codes,
    distance,
    frames,
    live,
    qubit,
    qubit_records,
    result_of,
    run,
    until,
)
from tests.tiers import tiered


def log(spawn, address, *more, config="qubit.toml", **options):
    return spawn("log", config, "--connect", address, "--out", "run", "--json", *more, **options)


@contextlib.contextmanager
def bare_sender(spawn, *options, **how):
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.sndhwm, socket.linger = 0, 0
        socket.bind("tcp://127.0.0.1:*")
        logger = log(spawn, socket.last_endpoint.decode(), *options, **how)
        until(lambda: socket.poll(10) and socket.recv() == b"\x01livetomo")
        yield socket, logger


def test_real_records_from_replay_to_log_to_fit(shared, spawn):
    folder, address = shared / "data" / "ibm_oslo", free_address()
    Path("ibm.toml").write_text(
        f"[model]\nkind = 'kraus'\noperators = '{folder / 'maps.npy'}'\nsamples = 3\n"
    )
    sender = spawn("replay", folder / "hardware.npy", "--bind", address)
    logged = result_of(log(spawn, address, "--records", 20_000, config="ibm.toml"))
    assert sender.wait(60) == 0
    for result in (logged, json.loads(run("fit", "ibm.toml", "run", "--json").stdout)):
        assert (result["records"], result["rejected"], result["lost"]) == (20_000, 0, 0)
        x, y, z = (result["observables"][name]["value"][0] for name in "xyz")
        assert (x, round(y, 4), round(z, 4)) == (None, -0.0216, 0.9309)
        assert {w["code"] for w in result["warnings"]} == {"unobservable", "model-mismatch"}


def test_a_run_is_plain_hdf5_with_everything_in_it(spawn):
    records = np.tile(qubit_records(), (3, 1, 1))  # more than one segment
    with Publisher("*") as publisher:
        publisher.send(records)
        result = result_of(log(spawn, publisher.address, "--records", 110_000))
    assert distance(Estimate.from_dict(result), live(qubit(), records[:110_000])) < 1e-4
    with h5py.File("run/run.h5") as file:
        stored = [
            block["records"][()]
            for part in file["records"].values()
            for block in part["blocks"].values()
        ]
        np.testing.assert_array_equal(np.concatenate(stored), records[:110_000])
        assert (len(stored), stored[0].dtype, file.attrs["closed"]) == (2, np.float32, True)
        assert (file["config/text"].asstr()[()], json.loads(file["result"][()])) == (
            QUBIT_TOML,
            result,
        )
        assert file["versions"].attrs["numpy"] == np.__version__
        counts = file["history/records"][()]
        assert (counts[0], counts[-1], (np.diff(counts) > 0).all()) == (16, 110_000, True)
        assert file["history/observables/x/value"][-1] == pytest.approx(
            result["observables"]["x"]["value"]
        )
    assert not [*Path("run").glob("**/*.journal"), *Path("run").glob("**/*.tmp")]


@pytest.mark.parametrize("number", tiered([signal.SIGINT, signal.SIGTERM], quick=[0]))
@pytest.mark.skipif(os.name == "nt", reason="Windows sends signals only to a whole console")
def test_a_signal_closes_the_run_and_nothing_overwrites_it(spawn, number):
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address)
        publisher.send(qubit_records()[:500])
        assert client.estimate(after=publisher).records == 500
        assert len(livetomo.open_run("run").records()) == 500  # while it is written
        second = run(
            "log", "qubit.toml", "--connect", publisher.address, "--out", "run", "--resume", code=2
        )
        assert "Another logger" in second.stderr
        logger.send_signal(number)
        assert result_of(logger)["records"] == client.estimate().records == 500
    assert livetomo.open_run("run").closed
    assert "\x1b" not in logger.errors()
    before = Path("run/run.h5").read_bytes()
    assert (
        "--resume"
        in run("log", "qubit.toml", "--connect", free_address(), "--out", "run", code=2).stderr
    )
    for difference, text in {
        "model": QUBIT_TOML.replace("0.24", "0.25"),
        "estimate.level": QUBIT_TOML + "[estimate]\nlevel = 0.68",
        "estimate.window": QUBIT_TOML + "[estimate]\nwindow = 50",
        "[uncertainty]": QUBIT_TOML + "[uncertainty]\ngain = 0.01",
    }.items():
        Path("other.toml").write_text(text)
        command = "log", "other.toml", "--connect", free_address(), "--out", "run", "--resume"
        assert f"different {difference}" in run(*command, code=2).stderr
    assert Path("run/run.h5").read_bytes() == before


def test_bad_input_is_counted_and_kept_and_the_run_goes_on(spawn):
    records, name = qubit_records()[:400].copy(), "\x1b[31m../../[bold]"
    records[[3, 150], 7] = np.nan
    with bare_sender(spawn, "--records", 460) as (socket, logger):
        messages = [
            frames(records[:100], 0, name),
            [b"livetomo", b"\xff", b""],
            frames(records[:100], 0, name),
        ]
        messages += [
            frames(np.zeros((10, 50, 2)), 100, name),
            frames(np.full((10, 47, 2), "a"), 110, name),
        ]
        messages += [frames(records[:1], 120, name, dtype="O")] * 500
        messages += [frames(records[k : k + 1], 60 + k, name) for k in range(100, 400)]
        for message in messages:
            socket.send_multipart(message)
        result = result_of(logger)
    counts = {key: result[key] for key in ("records", "rejected", "lost", "malformed")}
    assert counts == {"records": 398, "rejected": 22, "lost": 40, "malformed": 501}
    assert len(logger.errors().splitlines()) < 40
    assert "\x1b" not in logger.errors()
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), records)
    assert {key: getattr(stored.fit(), key) for key in counts} == counts
    assert stored.fit(qubit({"samples": 50})).records == 10  # the config was wrong, not the records


def test_a_restarted_sender_labels_and_settings(spawn):
    address, records = free_address(), livetomo.simulate("dispersive_strong", 3000, seed=1)
    logger = log(spawn, address, "--records", 3000, config="dispersive_strong")
    for part in np.split(records, 2):
        with Publisher(address, close_timeout=120) as publisher:
            publisher.send(part)
    result = Estimate.from_dict(result_of(logger))
    assert distance(result.labels["idle"], live("dispersive_strong", records).labels["idle"]) < 1e-4
    stored = livetomo.open_run("run")
    np.testing.assert_array_equal(stored.records(), records)
    assert stored.history("plus")["records"][-1] == 1500
    again = spawn("replay", "run", "--bind", address)
    copy = spawn(
        "log",
        "run",
        "--connect",
        address,
        "--out",
        "copy",
        "--until-end",
        "--estimates-only",
        "--json",
    )
    assert (result_of(copy)["labels"]["plus"]["records"], again.wait(60)) == (1500, 0)
    assert (stored.result.simulated, livetomo.open_run("copy").result.simulated) == (False, False)
    assert "--estimates-only" in run("fit", "copy", "copy", code=2).stderr
    with h5py.File("copy/records/000000.h5") as segment:
        assert not len(segment["blocks"])


@pytest.mark.parametrize(
    ("goal", "verdict", "code"),
    tiered(
        [
            (["--claim", "x > 0.3"], "accepted", 0),
            (["--claim", "x > 0.9"], "rejected", 3),
            (["--half-width", "x=0.05"], "reached", 0),
            (["--claim", "x > 0.6", "--records", "40000"], "undecided", 4),
        ],
        quick=[1],
    ),
)
def test_the_verdict_ends_the_run_and_is_the_exit_code(spawn, goal, verdict, code):
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address, *goal)
        publisher.send(qubit_records())
        assert client.wait().verdict == result_of(logger, code)["verdict"] == verdict


def test_notes_and_new_estimates_are_marked_in_the_run(spawn):
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address)
        publisher.send(qubit_records()[:300])
        client.estimate(after=publisher)
        client.note("<b>retuned</b>")
        client.begin_new_estimate()
        publisher.send(qubit_records()[300:500])
        assert client.estimate(after=publisher).records == 200
        with pytest.raises(TimeoutError):
            client.wait(timeout=0.05)
        client.stop()
        assert result_of(logger)["records"] == 200
        for command in (client.begin_new_estimate, lambda: client.note("too late")):
            with pytest.raises(livetomo.LivetomoError, match="is over"):
                command()
    stored = livetomo.open_run("run")
    assert (len(stored.records()), stored.fit().records, stored.fit(epoch=0).records) == (
        500,
        200,
        300,
    )
    assert [text for _, text in stored.notes] == ["<b>retuned</b>"]


def test_without_an_allowed_key_there_is_no_data_and_no_control(spawn):
    for name in ("apparatus", "logger", "friend", "stranger"):
        make_keys(Path(name))
    status = free_address()
    with Publisher("*", key="apparatus.key_secret", allow="logger.key") as publisher:
        keys = (
            "--key",
            "logger.key_secret",
            "--server-key",
            "apparatus.key",
            "--allow",
            "friend.key",
        )
        logger = log(spawn, publisher.address, "--status", status, *keys)
        publisher.send(qubit_records()[:100])
        with Client(
            status, timeout=120, key="friend.key_secret", server_key="logger.key"
        ) as friend:
            assert friend.estimate(after=publisher).records == 100
            for outsider in ({}, {"key": "stranger.key_secret", "server_key": "logger.key"}):
                with Client(status, timeout=0.5, **outsider) as client:
                    with pytest.raises(livetomo.LivetomoError, match="does not answer"):
                        client.estimate()
                    client._feed.command("stop")
                    time.sleep(0.3)
            friend.note("still here")
            friend.stop()
        assert result_of(logger)["records"] == 100


def test_a_logger_open_to_the_network_takes_no_commands_without_keys(spawn):
    port = free_address().rpartition(":")[2]
    log(spawn, free_address(), "--status", f"tcp://*:{port}")
    with Client(port, timeout=120) as client:
        with pytest.raises(livetomo.LivetomoError, match="only with keys"):
            client.stop()
        assert client.estimate().records == 0


@pytest.mark.skipif(os.name == "nt", reason="its pipes cannot be filled without blocking")
def test_a_display_that_nobody_reads_does_not_hold_up_the_run(spawn):
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    with Publisher("*") as publisher:
        log(spawn, publisher.address, "--records", 1000, stderr=full)
        publisher.send(qubit_records()[:1000])
        until(lambda: Path("run/run.h5").exists() and livetomo.open_run("run").closed)
    assert not codes(livetomo.open_run("run").result)
    os.close(unread)
    os.close(full)


def test_a_run_that_is_just_beginning_is_not_taken_for_one_that_has_ended(spawn):
    for attempt in range(3):
        run = Path(f"run{attempt}")
        logger = spawn("log", "qubit.toml", "--connect", free_address(), "--out", run)
        while not (run / "run.h5").exists():  # no sleep: the moment is short
            assert logger.poll() is None
        with contextlib.closing(open_feed(str(run))) as feed:
            assert feed.is_live
        logger.kill()


def test_a_simulated_run_keeps_its_marking(spawn):
    address = free_address()
    spawn("simulate", "qubit.toml", "--records", 100, "--bind", address)
    assert result_of(log(spawn, address, "--records", 100))["simulated"]
    stored = livetomo.open_run("run")
    assert all("100 records (simulated)" in repr(each) for each in (stored, stored.fit()))
    spawn("replay", "run", "--bind", address := free_address())
    copy = spawn("log", "run", "--connect", address, "--out", "copy", "--records", 100, "--json")
    assert result_of(copy)["simulated"]


def test_a_lone_run_file_never_reads_the_records_of_another_run(spawn, monkeypatch):
    for name, first in (("run", 0), ("other", 100)):
        with Publisher("*") as publisher:
            publisher.send(qubit_records()[first : first + 100])
            run(
                "log", "qubit.toml", "--connect", publisher.address, "--out", name, "--records", 100
            )
    Path("lone").mkdir()
    for name in ("lone/run.h5", "other/copy.h5"):
        shutil.copy("run/run.h5", name)
    monkeypatch.chdir("other")
    with h5py.File("../lone/run.h5") as file, pytest.raises(KeyError):
        file["records/000000"]
    for name in ("../lone/run.h5", "copy.h5"):
        assert "whole folder" in run("fit", "../qubit.toml", name, code=2).stderr


def test_a_run_closes_while_another_program_holds_its_file(spawn):
    """On Windows, that file cannot be replaced meanwhile."""
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address)
        publisher.send(qubit_records()[:100])
        client.estimate(after=publisher)
        with Path("run/run.h5").open("rb"):
            client.stop()
            assert result_of(logger)["records"] == 100
            assert ("Another program holds" in logger.errors()) == (os.name == "nt")
            held = livetomo.open_run("run")
            assert (held.closed, held.result.records) == (True, 100)
    livetomo.open_run("run")
    with h5py.File("run/run.h5") as file:
        assert (file.attrs["closed"], len(file["records/000000/blocks/0/records"])) == (True, 100)


def test_a_client_counts_the_records_that_fail_a_herald(spawn):
    preset = read_source("iq").text
    Path("iq.toml").write_text(preset.replace("[readout]", '[readout]\nherald = "g"'))
    rng, centres = np.random.default_rng(0), np.array([[0.55, -0.2], [-0.07, 0.05]])  # e and g
    shots = centres[np.arange(200) % 2, None] + rng.normal(0, 0.01, (200, 2, 2))
    with Publisher("*") as publisher, Client("run", timeout=120) as client:
        logger = log(spawn, publisher.address, config="iq.toml")
        publisher.send(shots, settings={"rotation": "z"})
        estimate = client.estimate(records=200, timeout=60)
        client.stop()
    assert (estimate.records, estimate.unheralded) == (100, 100)
    result_of(logger)
    assert open_feed("run").status.accounted == 200
