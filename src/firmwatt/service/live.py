"""The live sites: they keep what they are sent, and a worker of their own plans them again when that is due."""

import contextlib
import json
import re
import threading
import time
from typing import Any

from firmwatt.files.reader.cells import quoted
from firmwatt.model.errors import FirmwattError, InputError
from firmwatt.service import planning, problems, tasks
from firmwatt.service.live_site import InForce, LiveSite, total_kw
from firmwatt.service.requests import JobRequest, command_named
from firmwatt.service.store import DiskError, Store, reader_of
from firmwatt.service.worker import Worker

_NAME = re.compile(r"\w[\w .-]{0,63}")
_REPLAY_WAIT_SECONDS = 60
_NICENESS = 5


class UnstoredError(DiskError):
    """The set-point is sound, but its measurement was not kept."""

    def __init__(self, message: str, setpoint: dict[str, Any]) -> None:
        super().__init__(message)
        self.setpoint = setpoint


class LiveSites:
    def __init__(self, store: Store, desk: Worker) -> None:
        self._store, self._desk, self._planner = store, desk, Worker(_NICENESS)
        self._news, self._is_stopping = threading.Condition(), False
        self._waiting: dict[LiveSite, None] = {}  # in order; the first is being planned
        self._sites = {row["name"]: self._restored(row) for row in store.rows("SELECT * FROM sites")}

    def _restored(self, row: Any) -> LiveSite:
        site = LiveSite(row["name"], row["job"], row["request"], json.loads(row["facts"]))
        if last := self._store.row(
            "SELECT * FROM measurements WHERE site = ? ORDER BY seconds DESC LIMIT 1", site.name
        ):
            site.take(last["seconds"], json.loads(last["state"]))
        if plan := self._store.row("SELECT due, summary, policy FROM plans WHERE site = ?", site.name):
            with contextlib.suppress(InputError):  # it is then made again
                site.plan = InForce.of(planning.Plan(*plan))
        return site

    def start(self) -> None:
        threading.Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        self._is_stopping = True
        self._planner.stop()

    def __len__(self) -> int:
        return len(self._sites)

    def names(self) -> list[str]:
        return sorted(self._sites)

    def named(self, name: str) -> LiveSite:
        if (site := self._sites.get(name)) is None:
            raise problems.not_found(f"live site {quoted(name)}")
        return site

    def put(self, name: str, request: JobRequest) -> LiveSite:
        """One that is replaced keeps its measurements. Its series go, since they were read under the old settings."""
        if not _NAME.fullmatch(name):
            raise InputError("A site's name has up to 64 letters, digits, spaces, dots, dashes and underscores.")
        job, command = command_named(request.job)
        if not job.policies or command is not job.plan:
            raise InputError(f"{request.job} gives no set-points, so it cannot run a live site. Try dispatch.")
        problems.require_within(len(self._sites.keys() | {name}), problems.LIVE_SITES, "live sites")
        if (old := self._sites.get(name)) and old.request == request.as_json():
            return old
        request.check()
        site = LiveSite(
            name,
            job.name,
            request.as_json(),
            self._desk.call(planning.site_facts, request.as_json(), self._store.folder),
        )
        with self._store.transaction() as database:
            database.execute(
                "INSERT INTO sites VALUES (?, ?, ?, ?) ON CONFLICT (name) DO UPDATE SET job = excluded.job, "
                "request = excluded.request, facts = excluded.facts",
                (name, site.job, site.request, json.dumps(site.facts)),
            )
            for table in ("plans", "series"):
                database.execute(f"DELETE FROM {table} WHERE site = ?", (name,))
        if old:
            site.latest, site.is_replay = old.latest, old.is_replay
            site.plan, site.has_news = old.plan if (old.job, old.facts) == (site.job, site.facts) else None, True
        self._sites[name] = site
        self._ask_for_plan(site)
        return site

    def delete(self, name: str) -> None:
        self._store.change("DELETE FROM sites WHERE name = ?", self.named(name).name)
        self._sites.pop(name, None)

    def measure(self, name: str, state: dict[str, Any]) -> dict[str, Any]:
        """A measurement that is sent again gets its first answer. One with other values replaces it."""
        site, store = self.named(name), self._store
        seconds, text = (
            site.seconds_of(state["time"]) if "time" in state else float(int(time.time())),
            json.dumps(state),
        )
        with site.lock:
            same = store.row(
                "SELECT setpoint FROM measurements WHERE site = ? AND seconds = ? AND state = ?", name, seconds, text
            )
            if same:
                return dict(json.loads(same["setpoint"]))
            earlier = site.latest, site.is_replay
            site.take(seconds, state)
            try:
                self._plan_if_due(site)
                setpoint, saving = site.setpoint(seconds, state, store)
            except InputError:
                (site.latest, site.is_replay), site.failed_seconds = earlier, 0.0
                raise
            readings = total_kw(state, "load_kw"), total_kw(state, "supply_kw"), saving
            statement = "INSERT OR REPLACE INTO measurements SELECT name, ?, ?, ?, ?, ?, ? FROM sites WHERE name = ?"
            try:
                store.change(statement, seconds, text, json.dumps(setpoint), *readings, name)
            except DiskError as error:
                raise UnstoredError(str(error), setpoint) from None
        return setpoint

    def _plan_if_due(self, site: LiveSite) -> None:
        """A replay runs faster than any planner, so it waits for its plan, unless other sites are waiting too."""
        if site.is_due(site.clock_seconds):
            self._ask_for_plan(site)
        if site in self._waiting and site.is_replay:
            with self._news:
                self._news.wait_for(lambda: list(self._waiting) != [site], _REPLAY_WAIT_SECONDS)

    def add_series(self, name: str, key: str, content: bytes, options: dict[str, Any]) -> dict[str, Any]:
        site = self.named(name)
        rows = self._desk.call(planning.read_sent, site.request, self._store.folder, key, content, options)
        first, end = rows[0][0], rows[-1][0] + rows[-1][1]
        with self._store.transaction() as database:
            database.execute(
                "DELETE FROM series WHERE site = ? AND key = ? AND seconds >= ? AND seconds < ?",
                (name, key, first, end),
            )
            database.executemany(
                "INSERT INTO series SELECT name, ?, ?, ?, ? FROM sites WHERE name = ?",
                [(key, *row, name) for row in rows],
            )
            database.execute("UPDATE plans SET due = 0 WHERE site = ? AND ?", (name, site.is_rolling))
        site.has_news = site.is_rolling or site.plan is None
        if site.has_news and not site.is_replay:  # a replay is planned at its next measurement
            self._ask_for_plan(site)
        return {
            "key": key,
            "values": len(rows),
            "start": site.moment(first).isoformat(),
            "end": site.moment(end).isoformat(),
        }

    def history(self, name: str, since: str | None, limit: int) -> list[dict[str, Any]]:
        """The latest rows, in order of time."""
        site = self.named(name)
        query = (
            "SELECT seconds, state, setpoint FROM measurements WHERE site = ? AND seconds >= ? ORDER BY seconds DESC "
            "LIMIT ?"
        )
        with reader_of(self._store.folder) as database:
            rows = database.execute(query, (name, site.seconds_of(since) if since else 0, limit)).fetchall()
        return [
            json.loads(state) | {"time": site.moment(seconds).isoformat(), "setpoint": json.loads(setpoint)}
            for seconds, state, setpoint in reversed(rows)
        ]

    def describe(self, site: LiveSite) -> dict[str, Any]:
        """Each set-point counts towards the saving until the next measurement, and for one step at most."""
        query = (
            "SELECT count(*), total(saving_per_hour * min(held, ?)) / 3600 FROM (SELECT saving_per_hour, "
            "lead(seconds) OVER (ORDER BY seconds) - seconds AS held FROM measurements WHERE site = ?)"
        )
        with reader_of(self._store.folder) as database:
            count, saving = database.execute(query, (60 * site.facts["step_minutes"], site.name)).fetchone()
        return {
            "name": site.name,
            "job": site.job,
            "site": JobRequest.stored(site.request).site,
            "has_plan": site.plan is not None and site.plan.step_at(site.clock_seconds) is not None,
            "is_planning": site in self._waiting,
            "error": site.error,
            "measurements": count,
            "saving": saving if site.is_rolling else None,
        }

    def tick(self) -> None:
        """Plan the sites that are due by the clock."""
        for site in list(self._sites.values()):
            if site.is_due(site.clock_seconds):
                self._ask_for_plan(site)

    def prune(self) -> None:
        for site in list(self._sites.values()):
            oldest = min(site.clock_seconds, time.time()) - 86_400 * problems.KEPT_MEASUREMENT_DAYS
            for table in ("measurements", "series") * bool(site.latest):
                self._store.change(f"DELETE FROM {table} WHERE site = ? AND seconds < ?", site.name, oldest)

    def _ask_for_plan(self, site: LiveSite) -> None:
        with self._news:
            self._waiting[site] = None
            self._news.notify_all()

    def _work(self) -> None:
        with contextlib.suppress(FirmwattError):
            self._planner.call(tasks.warm_up)
        while not self._is_stopping:
            with self._news:
                self._news.wait_for(lambda: self._waiting)
                site = next(iter(self._waiting))
            self._plan(site)
            with self._news:
                del self._waiting[site]
                if self._sites.get(site.name) is site and site.is_due(site.clock_seconds):
                    self._waiting[site] = None
                self._news.notify_all()

    def _plan(self, site: LiveSite) -> None:
        seconds, site.has_news = site.clock_seconds, False
        try:
            state = self._state_at(site, seconds)
            plan = self._planner.call(planning.make_plan, site.name, site.request, self._store.folder, seconds, state)
            site.plan, site.error = InForce.of(plan), None
            if self._sites.get(site.name) is site:
                self._store.change(
                    "INSERT OR REPLACE INTO plans SELECT name, ?, ?, ? FROM sites WHERE name = ?", *plan, site.name
                )
        except Exception as error:  # whatever it is, the other sites must still be planned
            site.error = str(error)
        is_sound = site.error is None and site.plan is not None and site.plan.step_at(seconds) is not None
        site.failed_seconds = 0.0 if is_sound else seconds

    def _state_at(self, site: LiveSite, seconds: float) -> dict[str, Any]:
        """The latest measurement, if it is fresh. Otherwise the needs and the charge are as the last step left them."""
        step = 60 * site.facts["step_minutes"]
        state = site.latest[1] if site.latest and site.latest[0] >= seconds - step else {}
        query = (
            "SELECT setpoint FROM measurements WHERE site = ? AND seconds >= ? AND seconds < ? ORDER BY seconds DESC "
            "LIMIT 1"
        )
        start = seconds - seconds % step
        before = self._store.row(query, site.name, start - step, start)
        left = json.loads(before["setpoint"]) if before else {}
        charge = {"soc_kwh": left["soc_kwh"]} if "soc_kwh" in left else {}
        return charge | state | {"needs_kwh": left.get("needs_kwh", {}) | state.get("needs_kwh", {})}
