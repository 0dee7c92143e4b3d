"""The live sites: they keep what they are sent, and a worker of their own plans them again when that is due."""

import contextlib
import json
import math
import re
import threading
import time
from typing import Any

import numpy as np

from firmwatt.files.reader.cells import quoted
from firmwatt.jobs import JOBS
from firmwatt.model.errors import FirmwattError, InputError
from firmwatt.model.policy import State
from firmwatt.service import planning, problems, tasks
from firmwatt.service.live_site import LiveSite, policy_of
from firmwatt.service.operators import are_facts_current, memory_of, memory_text, operator_of
from firmwatt.service.requests import JobRequest, command_named
from firmwatt.service.store import DiskError, Store, reader_of
from firmwatt.service.worker import Worker

_NAME = re.compile(r"\w[\w .-]{0,63}")
_REPLAY_WAIT_SECONDS = 60
_NICENESS = 5
_LATE_NEEDS = "This measurement is older than the latest, so its needs are not remembered. Send them again."
_KEEP_MEMORY = "INSERT OR REPLACE INTO memories SELECT name, ? FROM sites WHERE name = ?"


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
        name, facts, store = row["name"], row["facts"], self._store
        if not are_facts_current(facts):
            facts = self._renewed_facts(row)
        memory = store.row("SELECT memory FROM memories WHERE site = ?", name)
        site = LiveSite(
            name, row["job"], row["request"], operator_of(row["job"], facts, memory["memory"] if memory else None)
        )
        if plan := store.row("SELECT due, summary, policy FROM plans WHERE site = ?", name):
            with contextlib.suppress(InputError):  # it is then made again
                site.operator.adopt(policy_of(plan["policy"]))
                site.operator.due_seconds, site.summary = plan["due"], plan["summary"]
        query = "SELECT * FROM measurements WHERE site = ? AND seconds <= ? ORDER BY seconds DESC LIMIT 1"
        if last := store.row(query, name, site.operator.memory.seconds if memory else math.inf):
            site.take(last["seconds"], json.loads(last["state"]))
            if memory is None:  # version 1 of the database kept none
                site.operator.resume(last["seconds"], State(**json.loads(last["state"])), json.loads(last["setpoint"]))
        return site

    def _renewed_facts(self, row: Any) -> str:
        try:
            facts: str = self._desk.call(planning.site_facts, row["request"], self._store.folder)
        except FirmwattError:  # its planning will say why, and the next start tries again
            old = json.loads(row["facts"])
            return json.dumps({"zone": old["timezone"], "step_minutes": old["step_minutes"]})
        self._store.change("UPDATE sites SET facts = ? WHERE name = ?", facts, row["name"])
        return facts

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
        facts = self._desk.call(planning.site_facts, request.as_json(), self._store.folder)
        site = LiveSite(name, job.name, request.as_json(), operator_of(job.name, facts, None))
        site.turn = old.turn if old else site.turn
        with site.turn:  # so that no measurement goes to the old operator once its memory is copied
            if old:
                with old.lock:
                    site.latest, site.is_replay = old.latest, old.is_replay
                    if old.job == site.job and site.operator.take_over(old.operator):
                        site.summary = old.summary
            self._store_site(site, facts)
            self._sites[name] = site
        self._ask_for_plan(site)
        return site

    def _store_site(self, site: LiveSite, facts: str) -> None:
        with self._store.transaction() as database:
            database.execute(
                "INSERT INTO sites VALUES (?, ?, ?, ?) ON CONFLICT (name) DO UPDATE SET job = excluded.job, "
                "request = excluded.request, facts = excluded.facts",
                (site.name, site.job, site.request, facts),
            )
            database.execute(_KEEP_MEMORY, (memory_text(site.operator), site.name))
            for table in ("plans", "series"):
                database.execute(f"DELETE FROM {table} WHERE site = ?", (site.name,))

    def delete(self, name: str) -> None:
        self._store.change("DELETE FROM sites WHERE name = ?", self.named(name).name)
        self._sites.pop(name, None)

    def measure(self, name: str, fields: dict[str, Any]) -> dict[str, Any]:
        """A measurement that is sent again gets its first answer. One with other values replaces it."""
        text = json.dumps(fields)
        with self.named(name).turn:
            site = self.named(name)  # it may have been replaced meanwhile
            seconds = site.seconds_of(fields["time"]) if "time" in fields else float(int(time.time()))
            query = "SELECT setpoint FROM measurements WHERE site = ? AND seconds = ? AND state = ?"
            if same := self._store.row(query, name, seconds, text):
                return dict(json.loads(same["setpoint"]))
            setpoint, saving_per_hour, memory = self._answer(site, seconds, fields)
            totals_kw = (float(np.sum(fields[key])) if key in fields else None for key in ("load_kw", "supply_kw"))
            statement = "INSERT OR REPLACE INTO measurements SELECT name, ?, ?, ?, ?, ?, ? FROM sites WHERE name = ?"
            try:
                with self._store.transaction() as database:
                    database.execute(
                        statement, (seconds, text, json.dumps(setpoint), *totals_kw, saving_per_hour, name)
                    )
                    database.execute(_KEEP_MEMORY, (memory, name))
            except DiskError as error:
                raise UnstoredError(str(error), setpoint) from None
        return setpoint

    def _answer(
        self, site: LiveSite, seconds: float, fields: dict[str, Any]
    ) -> tuple[dict[str, Any], float | None, str]:
        """The set-point, what it saves by the hour, and the memory after it. A refused measurement changes nothing."""
        operator, state = site.operator, State(**fields)
        with site.lock:
            before, memory = (site.latest, site.is_replay), memory_text(operator)
            if not site.take(seconds, fields):
                setpoint = site.presented(operator.presented(operator.answer_late(seconds, state), state, seconds))
                if state.needs_kwh or state.deadlines or state.running:
                    setpoint["warnings"] = [*setpoint.get("warnings", ()), _LATE_NEEDS]
                return setpoint, None, memory
        try:
            with site.lock:
                operator.note(seconds, state)
            self._plan_if_due(site)
            with site.lock:
                setpoint = site.presented(operator.presented(operator.answer(state), state, seconds))
                return setpoint, operator.saving_per_hour() if "load_kw" in fields else None, memory_text(operator)
        except InputError:
            with site.lock:
                operator.restore(memory_of(memory))
                (site.latest, site.is_replay), site.failed_seconds = before, 0.0
            raise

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
        query = "SELECT seconds, step_seconds, value FROM series WHERE site = ? AND key = ? AND seconds BETWEEN ? AND ?"
        if [tuple(row) for row in self._store.rows(f"{query} ORDER BY seconds", name, key, first, rows[-1][0])] != rows:
            self._store_series(site, key, rows, end)
        return {
            "key": key,
            "values": len(rows),
            "start": site.moment(first).isoformat(),
            "end": site.moment(end).isoformat(),
        }

    def _store_series(self, site: LiveSite, key: str, rows: list[tuple[float, float, float]], end: float) -> None:
        """A building is then planned again. A day's promise or bid stands."""
        name, is_news = site.name, JOBS[site.job].runs_a_building or site.summary is None
        with self._store.transaction() as database:
            statement = "DELETE FROM series WHERE site = ? AND key = ? AND seconds >= ? AND seconds < ?"
            database.execute(statement, (name, key, rows[0][0], end))
            database.executemany(
                "INSERT INTO series SELECT name, ?, ?, ?, ? FROM sites WHERE name = ?",
                [(key, *row, name) for row in rows],
            )
            database.execute("UPDATE plans SET due = 0 WHERE site = ? AND ?", (name, is_news))
        if is_news:
            site.hear_news()
            if not site.is_replay:  # a replay is planned at its next measurement
                self._ask_for_plan(site)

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
            count, saving = database.execute(query, (site.operator.step_seconds, site.name)).fetchone()
        return {
            "name": site.name,
            "job": site.job,
            "site": JobRequest.stored(site.request).site,
            "has_plan": site.operator.place(site.clock_seconds) is not None,
            "is_planning": site in self._waiting,
            "error": site.error,
            "measurements": count,
            "saving": saving if site.job == "dispatch" else None,
        }

    def tick(self) -> None:
        """Plan the sites that are due by the clock."""
        for site in list(self._sites.values()):
            if site.is_due(site.clock_seconds):
                self._ask_for_plan(site)

    def prune(self) -> None:
        for site in list(self._sites.values()):
            if site.latest is None:
                continue
            oldest = min(site.clock_seconds, time.time()) - 86_400 * problems.KEPT_MEASUREMENT_DAYS
            for table in ("measurements", "series"):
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
        operator = site.operator
        with site.lock:
            seconds, memory = site.clock_seconds, memory_text(operator)
            is_fresh = site.latest is not None and site.latest[0] >= operator.step_start_seconds(seconds)
            readings = site.latest[1] if site.latest and is_fresh else {}
            operator.due_seconds = operator.next_news_seconds(seconds)  # any news from now on brings it forward again
        try:
            plan = self._planner.call(
                planning.make_plan, site.name, site.request, self._store.folder, seconds, memory, readings
            )
            policy = policy_of(plan.policy)
            with site.lock:
                operator.adopt(policy)
                site.summary, site.error = plan.summary, None
            if self._sites.get(site.name) is site:
                statement = "INSERT OR REPLACE INTO plans SELECT name, ?, ?, ? FROM sites WHERE name = ?"
                self._store.change(statement, operator.due_seconds, *plan, site.name)
        except Exception as error:  # whatever it is, the other sites must still be planned
            site.error = str(error)
        site.failed_seconds = 0.0 if site.error is None and operator.place(seconds) is not None else seconds
