"""A `firmwatt serve` of one's own on loopback, for benchmarks and tests."""

import json
import os
import subprocess
import sys
import time

import httpx

from firmwatt.jobs import JOBS


class Server:
    def __init__(self, folder, token="", *arguments):
        command = [
            sys.executable,
            "-c",
            "from firmwatt.cli import main; main()",
            "serve",
            "--port",
            "0",
            "--data",
            folder,
        ]
        environment = os.environ | {"FIRMWATT_TOKEN": token}
        self.process = subprocess.Popen([*command, *arguments], stdout=subprocess.PIPE, text=True, env=environment)
        self.url = self.process.stdout.readline().split()[-1]
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=180, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        self.http.close()

    def send(self, method, path, job, site=None, files=None, **options):
        """With no site, the job's starter."""
        data = {"job": job, "site": site or JOBS[job].text("start.toml"), "options": json.dumps(options)}
        return self.http.request(method, path, data=data, files=[("files", each) for each in (files or {}).items()])

    def start(self, job, site=None, files=None, **options):
        return self.send("POST", "/v1/runs", job, site, files, **options).raise_for_status().json()["id"]

    def put(self, name, site=None, files=None, job="dispatch"):
        return self.send("PUT", f"/v1/sites/{name}", job, site, files).raise_for_status()

    def until(self, path, is_reached):
        for _ in range(9000):
            if is_reached(found := self.http.get(path).json()):
                return found
            time.sleep(0.02)
        raise TimeoutError(found)

    def ended(self, run):
        return self.until(f"/v1/runs/{run}", lambda found: found["status"] not in ("queued", "running"))

    def planned(self, name):
        return self.until(f"/v1/sites/{name}", lambda found: not found["is_planning"])
