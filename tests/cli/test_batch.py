import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import ANY

import dask
import numpy as np
import pytest

import napari_intermodal as im
from napari_intermodal.cli.batch import tasks as batch_tasks
from napari_intermodal.cli.batch.table import read_jobs
from napari_intermodal.cli.batch.workers import on_cores
from napari_intermodal.io.tables.table import read_table

QUICK = "batch jobs.csv --method affine --motion translation"


def summary(folder="jobs-results"):
    table = read_table(f"{folder}/summary.csv", ["name"])
    return list(zip(table.text("name"), table.text("status"), strict=True))


def jobs_in(tmp_path, text, *shared, encoding="utf-8"):
    (tmp_path / "jobs.csv").write_text(text, encoding=encoding)
    return read_jobs(tmp_path / "jobs.csv", None, shared, tmp_path / "out", False)


def stay_in_this_process(monkeypatch):
    """Starting a worker takes far longer than these jobs do."""
    monkeypatch.setattr(batch_tasks, "on_cores", lambda tasks, workers: ((task, task()) for task in tasks))


def test_failures_stop_nothing_and_a_rerun_resumes(intermodal, pair, monkeypatch):
    noise = np.random.default_rng(0).normal(0, 0.5, pair.target.shape)
    im.write_image("noisy.tif", pair.target + noise)
    Path("jobs.csv").write_text(
        "source,target\nsource.tif,target.tif\nsource.tif,late.tif\nsource.tif,noisy.tif\n"
    )
    intermodal("register source.tif target.tif --method affine")  # or else each worker compiles
    assert "late.tif cannot be opened" in intermodal(QUICK, "--workers", 2, code=1)
    assert summary() == [("late", "failed"), ("noisy", "done"), ("target", "done")]
    assert im.read_image("jobs-results/contact-sheet.png").data.shape == (340, 900, 3)

    stay_in_this_process(monkeypatch)
    written = Path("jobs-results/target/transform.npz").stat().st_mtime_ns
    shutil.copy("target.tif", "late.tif")
    Path("jobs-results/noisy/registered.tif").unlink()
    Path("jobs-results/late/.partial-register-killed").mkdir(parents=True)
    Path("jobs-results/late/transform.npz").touch()
    assert "2 done, 1 done earlier, 0 failed" in intermodal(QUICK)
    assert Path("jobs-results/target/transform.npz").stat().st_mtime_ns == written
    assert not list(Path().glob("jobs-results/*/.partial*"))

    im.write_image("late.tif", pair.source[:90], overwrite=True)
    assert "Add --overwrite" in intermodal(QUICK, code=1)
    assert "1 done, 2 done earlier" in intermodal(QUICK, "--overwrite")
    assert im.read_image("jobs-results/late/registered.tif").data.shape == (90, 112)


@pytest.fixture
def study(tmp_path, saved):
    """The folder of a finished batch from version 1, whose images are empty files of the reported size."""
    report = json.loads(
        (saved / "report-1.json")
        .read_text()
        .replace("/study/", json.dumps(f"{tmp_path.resolve()}{os.sep}")[1:-1])
    )
    for name, stamp in report["inputs"].items():
        Path(name).touch()
        os.truncate(name, stamp["bytes"])
        os.utime(name, (stamp["modified"], stamp["modified"]))
    (out := tmp_path / "jobs-results" / "source").mkdir(parents=True)
    for name in report["files"]:
        (out / name).touch()
    (out / "register.json").write_text(json.dumps(report))
    shutil.copy(saved / "batch-report-1.json", out.parent / "batch.json")
    (out.parent / "summary.csv").touch()
    (tmp_path / "jobs.csv").write_text("source,target\nsource.tif,target.tif\n")


def test_the_summary_carries_the_verdict_and_leads_with_what_is_not_trusted(intermodal, pair, monkeypatch):
    stay_in_this_process(monkeypatch)
    im.write_image("noise.tif", np.random.default_rng(0).random(pair.target.shape))
    Path("jobs.csv").write_text("source,target\nsource.tif,target.tif\nsource.tif,noise.tif\n")
    assert "not trusted" in intermodal(QUICK)
    table = read_table("jobs-results/summary.csv", ["name"])
    assert [text.lower() for text in table.text("trusted")] == ["false", "true"]
    assert "not to be trusted" in table.text("result")[0]


def test_reports_of_version_1_are_resumed_from(intermodal, study, report, saved):
    assert "0 done, 1 done earlier" in intermodal("batch jobs.csv")
    earlier = report(saved / "batch-report-1.json")
    jobs = [job | {"trusted": None} for job in earlier["jobs"]]
    assert report("jobs-results/batch.json") == earlier | {"software": ANY, "jobs": jobs}
    assert Path("jobs-results/summary.csv").read_text("utf-8-sig").splitlines() == [
        "name,status,fit,seconds,result,warnings,trusted",
        "source,done,0.5415649669825192,22.93,Registered. The fit went from 0.002 to 0.542.,,",
    ]


@pytest.mark.parametrize("name", ["batch.json", "source/register.json"])
def test_a_newer_report_is_refused_and_kept(intermodal, study, report, name):
    path = Path("jobs-results", name)
    path.write_text(json.dumps(report(path) | {"version": 2}))
    assert f"{path.name} comes from a newer napari-intermodal" in intermodal("batch jobs.csv", code=1)
    assert report(path)["version"] == 2


@pytest.mark.parametrize("name", ["summary.csv", "batch.json"])
def test_a_file_of_the_user_is_kept(intermodal, name):
    Path(name).write_text("{}")
    assert "already exists" in intermodal("batch jobs.csv --out .", code=1)


def test_a_slip_in_a_shared_option_is_not_blamed_on_a_row(intermodal):
    Path("jobs.csv").write_text("source,target\na.tif,b.tif\n")
    output = intermodal("batch jobs.csv --stifness 3", code=2)
    assert "No such option" in output
    assert "line 2" not in output


def test_a_process_that_dies_takes_only_its_own_job():
    tasks = [partial(abs, -1), partial(os._exit, 9), partial(abs, -2)]
    first, second, third = (result for _, result in on_cores(tasks, 1))
    assert (first, third) == (1, 2)
    assert "died" in second


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spreadsheet_of_jobs(tmp_path, capsys, encoding):
    text = "Study 7\n\nMoving;FIXED;Max angle;Mirror;Source spacing;Note\n;;\n"
    text += "Mäuse\\a 1.tif;b.tif;12,5;WAHR;0,5 µm;ok\n"
    (tmp_path / "Mäuse").mkdir()
    (tmp_path / "Mäuse" / "a 1.tif").touch()
    (task,), refused = jobs_in(tmp_path, text, "--max-angle", "5", "--motion", "rigid", encoding=encoding)
    assert (task.name, task.job.source, refused) == ("a 1", tmp_path.resolve() / "Mäuse" / "a 1.tif", [])
    assert task.job.settings == im.AutoSettings(max_angle=12.5, mirror=True, motion="rigid")
    assert task.job.source_spacing == "0.5 µm"
    assert "ignored: Note" in capsys.readouterr().err


def test_grouped_thousands_are_not_decimals(tmp_path):
    tasks, _ = jobs_in(
        tmp_path, "source;target;reach\na.tif;t.tif;1.500\nb.tif;t.tif;2,5\nc.tif;t.tif;Auto\n"
    )
    assert [task.job.settings.reach for task in tasks] == [1500, 2.5, None]


def test_a_bad_row_fails_alone_and_names_stay_inside_the_folder(tmp_path):
    text = "name,image,classes\n../../up,a.tif,4\n,b.tif,many\nempty,,2\n"
    (task,), refused = jobs_in(tmp_path, text)
    assert (task.job.command, task.job.classes) == ("classify", 4)
    assert task.out.resolve().parent == tmp_path.resolve() / "out"
    assert "line 3" in refused[0].error
    assert "line 4: the image is missing" in refused[1].error


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("a.tif,b.tif\n", "does not say what to do"),
        ("source\na.tif\n", "no column 'target'"),
        ("source,target\n", "lists no job"),
        ("name,image\nA,a.tif\na,b.tif\n", "is taken"),
    ],
)
def test_a_table_that_cannot_be_run(tmp_path, text, says):
    with pytest.raises(im.InputError, match=says):
        jobs_in(tmp_path, text)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.002)
    return found


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process that listens on the loopback interface alone."""
    distributed = pytest.importorskip("distributed")
    file, processes = tmp_path / "scheduler.json", []
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    environment = os.environ | {"INTERMODAL_THREADS": "1", "DASK_TEMPORARY_DIRECTORY": str(tmp_path / "dask")}

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *local, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, env=environment))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1")
        wait_for(file.exists)
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
            yield client, {process.pid: process for process in processes[1:]}
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(intermodal, pair, cluster, monkeypatch):
    client, workers = cluster
    names = [f"s{i}" for i in range(5)]
    for i, name in enumerate(names):
        im.write_image(f"{name}.tif", np.roll(pair.source, i, axis=0))
    Path("jobs.csv").write_text("source,target\n" + "".join(f"{name}.tif,target.tif\n" for name in names))
    stay_in_this_process(monkeypatch)
    intermodal("batch jobs.csv --out local")  # first, or else each worker compiles
    pids = client.run(os.getpid)

    def kill_a_busy_worker():
        wait_for(lambda: len(list(Path().glob("remote/*/register.json"))) >= 1)
        busy = wait_for(lambda: [address for address, tasks in client.processing().items() if tasks])
        workers[pids[busy[0]]].kill()

    with ThreadPoolExecutor(1) as background:
        killed = background.submit(kill_a_busy_worker)
        intermodal("batch jobs.csv --out remote --scheduler", client.scheduler.address)
        killed.result()
    assert len(client.nthreads()) == 1
    assert summary("remote") == summary("local")
    for name in names:
        assert sorted(os.listdir(f"remote/{name}")) == sorted(os.listdir(f"local/{name}"))  # noqa: PTH208
        for file in ("registered.tif", "uncertainty.tif"):
            np.testing.assert_array_equal(
                *(im.read_image(f"{out}/{name}/{file}") for out in ("remote", "local"))
            )


def test_a_scheduler_that_does_not_answer(intermodal, pair):
    pytest.importorskip("distributed")
    Path("jobs.csv").write_text("source,target\nsource.tif,target.tif\n")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler answers" in intermodal(QUICK, "--scheduler", address, code=1)
