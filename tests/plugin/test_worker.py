import subprocess
import sys


def test_quitting_during_a_job_reports_no_failure():
    script = """
import threading
from concurrent.futures import ThreadPoolExecutor
from napari_intermodal.plugin.worker import Job

def work(job):
    try:
        while True:
            pool.submit(abs, 1).result()
    finally:
        print("outlived")

pool = ThreadPoolExecutor(1)
job = threading.Thread(target=Job(work, None))
job.start()
ThreadPoolExecutor(1).submit(job.join)  # keeps the main thread alive while the pools close
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (ended.stdout.strip(), ended.stderr) == ("outlived", "")
