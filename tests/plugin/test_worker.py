import subprocess
import sys


def test_quitting_during_a_job_reports_no_failure():
    script = """
import threading
from napari_intermodal.plugin.worker import Job
from napari_intermodal.runtime.threads import parallel_map

def work(job):
    threading.main_thread().join()
    print("outlived")
    parallel_map(abs, [1, 2])

threading.Thread(target=Job(work, None)).start()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (ended.stdout.strip(), ended.stderr) == ("outlived", "")
