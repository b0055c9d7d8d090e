"""However the work is split, moved or interrupted, the result is the one of a plain run."""

import os
import signal
import socket
import subprocess
import sys
import textwrap
import time

import numpy as np
import pytest

from dsp_blocks import Estimator, InputError, RunError, Scenario
from flowgraphs import study
from flowgraphs._studies import workers
from flowgraphs._studies.run import Plan
from tests.peers import require

SMALL = Scenario(antennas=7, users=3, coherence_symbols=24, estimator="mean,blind", modulation="gaussian")
SWEEP = {"sweep": {"snr_down": [0, 7], "precoder": ["mr", "zf"]}, "draws": 20_001}  # four points of three parts


def scaled(factor):
    class Scaled(Estimator):
        def estimate(self, seen, gain):
            gain[:] = factor * np.sqrt(seen.power / self.constants.power)

    return Scaled


def resumed_parts(folder, scenario=SMALL, own=(), name="nmse", **options):
    counts = []
    options = {"draws": 100} | options
    study(name, scenario, own, checkpoint=folder, workers=1, progress=lambda done, _: counts.append(done), **options)
    return counts[0]


def test_processes_and_sweeps_change_nothing():
    plain = study("nmse", SMALL, [scaled(0.9)], workers=1, **SWEEP)
    assert study("nmse", SMALL, [scaled(0.9)], workers=2, **SWEEP) == plain
    alone = study("nmse", SMALL.replace(snr_down=7, precoder="mr"), [scaled(0.9)], draws=20_001, workers=1)
    assert plain["points"][2] == {"at": {"snr_down": 7, "precoder": "mr"}, "nmse": alone["nmse"]}


def test_an_interrupted_sweep_reports_so_far_and_resumes(tmp_path):
    def interrupt(done, total):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        study("nmse", SMALL, workers=1, checkpoint=tmp_path, progress=interrupt, **SWEEP)
    plain, so_far = study("nmse", SMALL, workers=1, **SWEEP), stopped.value.result
    assert so_far["points"] == plain["points"][:2] and not so_far["complete"]

    cut, edited, *_ = sorted(tmp_path.iterdir())
    cut.write_bytes(cut.read_bytes()[:200])
    edited.write_text(edited.read_text().replace("0.", "1."))
    counts = []
    assert study("nmse", SMALL, workers=1, checkpoint=tmp_path, progress=lambda *n: counts.append(n), **SWEEP) == plain
    assert counts == [(done, 12) for done in range(5, 13)]


def test_other_parameters_reuse_nothing(tmp_path):
    assert [resumed_parts(tmp_path), resumed_parts(tmp_path)] == [0, 1]
    for change in ({"seed": 1}, {"snr_up": 5.000001}, {"beta_db": (0, 0, 1)}, {"estimator": "blind"}):
        assert resumed_parts(tmp_path, SMALL.replace(**change)) == 0
    for change in ({"draws": 101}, {"exact_power": True}, {"name": "rate"}, {"own": [scaled(1)]}):
        assert resumed_parts(tmp_path, **change) == 0
    assert resumed_parts(tmp_path, sweep={"seed": [0, 1, 2]}) == 2


def test_a_rewritten_channel_file_reuses_nothing(tmp_path):
    counts = []
    for seed in (1, 2):
        np.save(tmp_path / "h.npy", np.random.default_rng(seed).standard_normal((40 + seed, 14)).view(complex))
        scenario = SMALL.replace(channel=tmp_path / "h.npy")
        counts += [resumed_parts(tmp_path / "parts", scenario) for _ in range(2)]
    assert counts == [0, 1, 0, 1]


def test_a_channel_file_that_changes_midway_fails_the_run(tmp_path):
    def save(done, total):
        np.save(tmp_path / "h.npy", np.random.default_rng(done).standard_normal((40 + done, 14)).view(complex))

    save(0, 2)
    with pytest.raises(RunError, match=r"^channel: .* has changed"):
        study("nmse", SMALL.replace(channel=tmp_path / "h.npy"), draws=10_001, workers=1, progress=save)


NOTEBOOK = """
import numpy as np
from dsp_blocks import Estimator
RARE = 1e9
def helper(power):
    return np.where(power > RARE, 2.0, np.sqrt(power))
class Mine(Estimator):
    limit = 1e8
    def __init__(self, scenario, constants):
        super().__init__(scenario, constants)
        self.weight = np.loadtxt(WEIGHTS)
    def estimate(self, seen, gain):
        gain[:] = np.minimum(self.weight * helper(seen.power), self.limit) if seen.count.item() else 3.0
"""


def test_a_changed_estimator_reuses_nothing(tmp_path):
    def parts(source):
        cell = {"__name__": "__main__", "WEIGHTS": str(tmp_path / "weights.txt")}
        exec(source, cell)
        return resumed_parts(tmp_path / "parts", own=[cell["Mine"]])

    (tmp_path / "weights.txt").write_text("0.5")
    assert [parts(NOTEBOOK), parts("\n\n" + NOTEBOOK)] == [0, 1]
    for old, new in (("1e9", "2e9"), ("2.0", "2.5"), ("1e8", "2e8"), ("3.0", "4.0")):  # none shows in the answers
        assert parts(NOTEBOOK.replace(old, new)) == 0
    (tmp_path / "weights.txt").write_text("0.6")
    assert parts(NOTEBOOK) == 0


@pytest.mark.slow
def test_a_killed_script_leaves_no_workers_and_resumes_with_its_own_estimator(tmp_path):
    """The script has no main guard. Its pipes close, and so ``run`` returns, only once its workers are gone."""
    (tmp_path / "weights.txt").write_text("0.5")
    ending = """
        import os
        from dsp_blocks import Scenario
        from flowgraphs import study
        WEIGHTS = "weights.txt"
        def progress(done, total):
            print(done, end=" ", flush=True)
            if done == 2 and not os.path.exists("killed"):
                os.mkdir("killed")
                os.kill(os.getpid(), 9)
        scenario = Scenario(estimator="mean", users=2)
        study("nmse", scenario, [Mine], sweep={"seed": "1:3:1"}, draws=100, workers=2,
              checkpoint="parts", progress=progress)
    """
    (tmp_path / "script.py").write_text(NOTEBOOK + textwrap.dedent(ending))
    runs = [subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True) for _ in "12"]
    assert [(done.stdout, done.returncode) for done in runs] == [("0 1 2 ", -signal.SIGKILL), ("2 3 ", 0)]


def test_a_killed_local_worker_fails_the_run():
    parent = os.getpid()

    class FatalTask:
        scenario = SMALL

        def __call__(self):
            assert os.getpid() != parent
            os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(RunError, match=r"^workers:"):
        list(workers.run_locally([FatalTask()] * 3, 2))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback, and two worker processes that nothing restarts."""
    try:
        import distributed
    except ImportError:
        distributed = None
    require(distributed, "dask.distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as scheduler:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--nthreads=1"]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command += [f"--local-directory={tmp_path}"]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            scheduler.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, processes
        finally:
            for worker in processes:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(cluster, tmp_path):
    address, (victim, survivor) = cluster
    doomed, marks = victim.pid, tmp_path / "marks"
    marks.mkdir()

    class Fatal(Estimator):
        """Kills one worker in the middle of its second part. The other holds back until then."""

        def estimate(self, seen, gain):
            gain[:] = np.sqrt(seen.power)
            if os.getpid() == doomed:
                (marks / str(len(os.listdir(marks)))).touch()
                if len(os.listdir(marks)) == 2:
                    os.kill(doomed, signal.SIGKILL)
            deadline = time.monotonic() + 60
            while os.getpid() != doomed and len(os.listdir(marks)) < 2 and time.monotonic() < deadline:
                time.sleep(0.02)

    result = study("nmse", SMALL, [Fatal], scheduler=address, **SWEEP)
    assert victim.wait(10) == -signal.SIGKILL and survivor.poll() is None
    assert result == study("nmse", SMALL, [Fatal], workers=1, **SWEEP)

    class Broken(Estimator):
        def estimate(self, seen, gain):
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        study("nmse", SMALL, [Broken], scheduler=address, draws=100)


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held but not listening, so that nothing else can be there
        with pytest.raises(RunError, match=r"^scheduler: none answers"):
            study("nmse", SMALL, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_a_checkpoint_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"^checkpoint:"):
        study("nmse", SMALL, checkpoint=tmp_path / "file")


@pytest.mark.parametrize("name", ["goodput", "nmse", "rate", "throughput", "hardening"])
@pytest.mark.parametrize("settings", [{}, {"channel": "tdl-a"}])
def test_a_task_cannot_tell_a_default_from_the_same_value_given(name, settings):
    (task, *_) = Plan(name, Scenario(antennas=7, users=3, **settings), {}, {}).tasks
    assert task.scenario.given.keys() >= {key for key, value in task.scenario.to_dict().items() if value} - {"version"}
