"""The base station and the users as separate programs, on the lock-step air, where no load can disturb them."""

import json
import threading

import numpy as np
import pytest

from dsp_blocks import InputError, RunError
from flowgraphs import BaseStationProgram, UserProgram
from flowgraphs._cli import main
from hw import Ether, Radio, calibrate, make_radio
from tests.adapters.stations import SMALL, a_file, air, arrived, on_the_air

TYPICAL = SMALL.replace(impairments="typical")


class Faulty(Radio):
    """Another radio, on which the next read can be made to overflow, the next long burst late, and the clock jump."""

    def __init__(self, spec, scenario, user=None):
        channels = scenario.antennas if user is None else 1
        self.radio = make_radio(spec, channels=channels, sample_rate=scenario.sample_rate, frequency=0, user=user)
        super().__init__(self.radio.shape, self.radio.sample_rate)
        self.counters, self.open, self.close = self.radio.counters, self.radio.open, self.radio.close
        self.fault = None

    def now(self):
        if self.fault == "stall":  # real air does not wait: three frames and a bit go by
            self.fault = None
            self.radio.receive(np.empty((1, *self.shape), np.complex64), self.radio.now() + 16_000)
        return self.radio.now()

    def transmit(self, samples, time):
        if self.fault == "late" and len(samples) > 80:  # not the ranging symbol
            self.fault, time = None, self.radio.now() - 1
        self.radio.transmit(samples, time)

    def receive(self, out, time):
        whole = self.radio.receive(out, time)
        if self.fault == "overflow":
            self.fault, whole, out[len(out) // 2 :] = None, False, 0
            self.counters.overflows += 1
        return whole


def figures(result):
    (users,) = result["receivers"].values()
    return users[0]


def test_each_user_gets_its_own_file_and_sends_one_back(tmp_path):
    scenario = TYPICAL.replace(uplink=True, guard_symbols=8, modulation="qpsk")
    down, up = [a_file(tmp_path, 700, seed) for seed in (0, 1)], [a_file(tmp_path, 500, seed) for seed in (2, 3)]
    with air(scenario) as radio:
        users = [UserProgram(scenario, radio, k, send=up[k], out=tmp_path / "down") for k in range(2)]
        base_station = BaseStationProgram(scenario, radio, send=down, out=tmp_path / "up")

        def stop_when_all_have_arrived(_):
            if len(list(tmp_path.glob("*/user-*/file*"))) == 4:
                for station in (base_station, *users):
                    station.stop()

        with on_the_air(base_station, *users, progress=stop_when_all_have_arrived) as runs:
            results = [run.result() for run in runs]
    assert all(arrived(tmp_path / "down", k, down[k]) and arrived(tmp_path / "up", k, up[k]) for k in range(2))
    assert all(user["sinr_db"] > 10 for user in results[0]["receivers"]["uplink zf"])


def test_a_user_that_starts_late_or_restarts_locks_on_and_disturbs_nobody(tmp_path):
    path, served = a_file(tmp_path, 1500), threading.Event()
    with air(TYPICAL) as radio:
        steady = UserProgram(TYPICAL, radio, 0)
        with on_the_air(
            steady,
            BaseStationProgram(TYPICAL, radio, send=path),
            progress=lambda _: steady.status()["heard"] > 2 and served.set(),
        ) as (run, _):
            assert served.wait(200)
            for life in range(2):
                result = UserProgram(TYPICAL, radio, 1, out=tmp_path / str(life), patience=0.2).run()
                assert arrived(tmp_path / str(life), 1, path)
                assert result["frames"]["searching"] <= 8
    assert run.result()["modem"]["locks"] == 1
    assert run.result()["frames"]["lost"] == figures(run.result())["crc_failures"] == 0


def test_a_user_finds_a_base_station_that_has_restarted(tmp_path):
    path = a_file(tmp_path, 1500)
    with air(TYPICAL) as radio:
        user = UserProgram(TYPICAL, radio, 1, out=tmp_path)
        with on_the_air(user) as (run,):
            first = BaseStationProgram(TYPICAL, radio, send=a_file(tmp_path, 100_000, seed=1))
            first.run(lambda _: user.status()["heard"] > 2 and first.stop())
            with on_the_air(BaseStationProgram(TYPICAL, radio, send=path)):
                assert run.result()["modem"]["locks"] == 2
    assert arrived(tmp_path, 1, path)


@pytest.mark.parametrize(
    ("end", "fault", "counter", "cost"),
    [
        ("user", "overflow", "overflows", {1}),
        ("user", "late", "late", {1}),
        ("user", "stall", None, {3, 4}),
        ("base station", "overflow", "overflows", {1}),
        ("base station", "late", "late", {1}),
        ("base station", "stall", None, {3, 4}),
    ],
)
def test_a_fault_costs_the_frames_it_touches_and_shifts_nothing(end, fault, counter, cost):
    scenario = TYPICAL.replace(users=1, pilot_symbols=8)
    with air(scenario) as spec:
        radios = {"base station": Faulty(spec, scenario), "user": Faulty(spec, scenario, 0)}
        user = UserProgram(scenario.replace(frames=12), radios["user"], patience=2)

        def strike(_):
            if user.status()["heard"] == 3 and not struck:
                radios[end].fault = fault
                struck.append(fault)

        struck = []
        with on_the_air(BaseStationProgram(scenario, radios["base station"])) as (run,):
            result = user.run(strike)
    frames, counts = result["frames"], (result if end == "user" else run.result())["radio"]
    spoilt = frames["lost"] + frames["silent"] + frames["skipped"] + figures(result)["crc_failures"]
    assert spoilt - run.result()["modem"]["calibration_frames"] in cost
    assert result["modem"]["locks"] == 1
    assert {name: count for name, count in counts.items() if count and name != "clipped"} == (
        {counter: 1} if counter else {}
    )


def test_a_replay_gives_the_live_runs_results(tmp_path):
    scenario = TYPICAL.replace(uplink=True, estimator="blind,em")
    with air(scenario) as spec:
        radio = Faulty(spec, scenario, 1)
        user = UserProgram(scenario, radio, 1, record=tmp_path / "user")

        def script(frame):
            heard = user.status()["heard"]
            radio.fault = faults.pop(heard, None)
            if heard == 8:
                user.stop()

        faults = {2: "overflow", 3: "stall", 5: "late"}
        with on_the_air(BaseStationProgram(scenario, spec, record=tmp_path / "array")) as (run,):
            live = user.run(script)
    assert live["frames"]["lost"] and live["frames"]["skipped"] and live["radio"]["late"]
    assert UserProgram(scenario, f"replay:{tmp_path / 'user'}", 1).run() == live
    assert run.result()["receivers"]["uplink zf"][1]["evm"]
    assert BaseStationProgram(scenario, f"replay:{tmp_path / 'array'}").run() == run.result()

    # Neither end reads the scenario's truth: told of another channel and other radios, each reports the same.
    misled = scenario.replace(seed=7, channel="keyhole", beta_db=-20, impairments="none")
    replayed = UserProgram(misled, f"replay:{tmp_path / 'user'}", 1).run()
    assert replayed["receivers"]["em"][0] == pytest.approx(live["receivers"]["em"][0], rel=1e-4)
    replayed = BaseStationProgram(misled, f"replay:{tmp_path / 'array'}").run()
    assert (replayed["modem"], replayed["receivers"]) == (run.result()["modem"], run.result()["receivers"])


def test_a_calibration_saved_from_python_serves_the_program_on_that_radio_alone(tmp_path):
    array = Ether(TYPICAL).base_station
    (made := calibrate(TYPICAL, array)).save(tmp_path / "array.json")
    scenario = TYPICAL.replace(calibration=tmp_path / "array.json", frames=1)
    assert BaseStationProgram(scenario, array).run()["modem"]["calibration_error_db"] == made.error_db
    with pytest.raises(InputError, match="made with radio 'radio', not 'air'"):
        BaseStationProgram(scenario, "air")


def test_a_user_with_no_base_station_gives_up_and_says_why():
    with air(SMALL) as radio, pytest.raises(RunError, match="no beacon") as error:
        UserProgram(SMALL, radio, patience=0.08).run()
    assert error.value.result["frames"] == {
        "heard": 0,
        "lost": 0,
        "skipped": 0,
        "silent": 0,
        "searching": 5,
    }  # of 19.5 ms


def test_the_commands_print_a_table_or_json(tmp_path, capsys):
    path = a_file(tmp_path, 900)
    (tmp_path / "link.toml").write_text(
        'antennas = 5\nusers = 2\nsubbands = 12\nchannel = "rayleigh"\nsnr_down = 30\nsnr_up = 25\nsample_rate = 250e3'
    )
    with air(SMALL) as radio:
        arguments = [str(tmp_path / "link.toml"), "--radio", radio]
        with on_the_air(BaseStationProgram(SMALL, radio, send=path)):
            assert main(["user", *arguments, "--user", "1", "--out", str(tmp_path)]) == 0
            printed = capsys.readouterr()
            assert "900 bytes" in printed.out and "user 1 is joined; frames: " in printed.err
            assert main(["user", *arguments, "--frames", "2", "--out", str(tmp_path), "--json"]) == 1
            printed = capsys.readouterr()
            assert json.loads(printed.out)["frames"]["heard"] == 2 and "no file for user 0" in printed.err
        assert main(["base-station", *arguments, "--frames", "3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["frames"]["heard"] == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UserProgram(SMALL, "air", 2), "give 0 to 1"),
        (lambda: UserProgram(SMALL, "air", patience=float("nan")), "patience"),
        (lambda: UserProgram(SMALL, "air", send=__file__), "set uplink"),
        (lambda: BaseStationProgram(SMALL, "air", out="files"), "set uplink"),
        (lambda: BaseStationProgram(SMALL, "air", send="absent.bin"), "does not exist"),
        (lambda: BaseStationProgram(SMALL.replace(waveform="symbols"), "air"), "choose ofdm"),
    ],
)
def test_bad_input_is_refused_before_the_radio_opens(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_frames_never_end_unless_the_scenario_says_so():
    assert BaseStationProgram(SMALL, "air").scenario.frames > 10**12
    assert BaseStationProgram(SMALL.replace(frames=7), "air").scenario.frames == 7
