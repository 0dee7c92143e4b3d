"""A site, with its series read and converted."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, TypeVar, cast

import numpy as np

from firmwatt.model.ageing import Ageing
from firmwatt.model.arrays import FloatArray, IntArray
from firmwatt.model.battery import NO_BATTERY, Battery, battery_names
from firmwatt.model.errors import InputError
from firmwatt.model.flexible import Flexible
from firmwatt.model.network import Network
from firmwatt.model.series import Dated, History, Part
from firmwatt.model.settings import Settings
from firmwatt.model.tariff import Tariff
from firmwatt.model.usage import Tracked, note, noted_apart, peeking

FORMAT_VERSION = 1  # of summary.json
ModelName = Literal["copula", "analogues", "arma"]
Own = TypeVar("Own", bound=Settings)

WEAR_KEYS = noted_apart("battery.charge_cost_per_kwh", "battery.discharge_cost_per_kwh")
_SELF_DISCHARGE, _AGEING = noted_apart("battery.self_discharge_per_day", "battery.ageing")
_FINAL_SOC, _CAPACITY_COST, _MAX_CAPACITY, _BATTERY_BUS = noted_apart(
    "battery.final_soc", "battery.capacity_cost_per_kwh_day", "battery.max_capacity_kwh", "battery.bus"
)


@dataclass(frozen=True, eq=False)
class Context:
    """How the inputs were understood, for the report."""

    name: str = ""
    currency: str = ""
    settings: dict[str, object] = field(default_factory=dict)
    inputs: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()

    def extended(self, settings: Mapping[str, object], warnings: Iterable[str] = ()) -> "Context":
        return replace(self, settings={**self.settings, **settings}, warnings=(*self.warnings, *warnings))


@dataclass(frozen=True, eq=False)
class SiteData(Tracked):
    """Reading a part of it notes that part's keys as used, so read only what the answer depends on."""

    zone: dt.tzinfo | None
    step_minutes: float | None
    steps: int | None
    supply: tuple[Part, ...]
    prices: Part | None
    export_prices: Part | None
    inverter_kw: float
    flexible: tuple[Flexible, ...]
    import_limit_kw: FloatArray | Dated | None
    export_limit_kw: FloatArray | Dated | None
    network: Network
    tariff: Tariff | None
    scenario_count: int | None
    scenario_model: ModelName
    gate_closure: dt.time
    context: Context
    written_keys: tuple[str, ...]  # all that the site sets
    _batteries: tuple[Battery, ...]
    _job_tables: Mapping[str, object]
    ageing: Ageing | None = None
    open_sizes: tuple[str, ...] = ()  # of "capacity_kwh" and "power_kw", left for `invest` to choose

    _SITE_KEYS: ClassVar = {
        "steps": ("steps",),
        "ageing": (_AGEING,),
        "inverter_kw": ("inverter",),
        "flexible": ("flexible",),
        "import_limit_kw": ("grid.import_limit_kw",),
        "export_limit_kw": ("grid.export_limit_kw",),
        "scenario_count": ("scenarios.count",),
        "scenario_model": ("scenarios.model",),
        "gate_closure": ("commit.gate_closure",),
    }

    def changed(self, **changes: Any) -> "SiteData":
        """As `dataclasses.replace`, which would read every part."""
        return SiteData(**vars(self) | changes)

    def settings(self, kind: type[Own]) -> Own:
        """A job's own table."""
        return cast(Own, self._job_tables[kind.KEY])

    def tables(self, key: str) -> Any:
        """A job's own array of tables."""
        note(key)
        return self._job_tables[key]

    @property
    @peeking()
    def has_supply_history(self) -> bool:
        return any(isinstance(part.source, History) for part in self.supply)

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(part.role for part in self.supply)

    @property
    def parts(self) -> tuple[Part, ...]:
        return (*self.supply, self.prices) if self.prices else self.supply

    @property
    def sets_final_soc(self) -> bool:
        """Jobs that run on from day to day take `final_soc` as a floor only then."""
        return _FINAL_SOC in self.written_keys

    @property
    def battery_count(self) -> int:
        return len(self._batteries)

    def batteries(
        self,
        job: str,
        *,
        may_size: bool = False,
        has_wear: bool = True,
        has_final_soc: bool = True,
        has_self_discharge: bool = False,
    ) -> tuple[Battery, ...]:
        """The batteries, without what the job has no use for."""
        if self.open_sizes and job != "invest":
            raise InputError(
                f"[battery] needs {' and '.join(self.open_sizes)} for {job}. `firmwatt invest` chooses them."
            )
        is_unsized = any(battery._is_unsized for battery in self._batteries)
        if is_unsized and not may_size:
            raise InputError(f"[battery] needs capacity_kwh for {job}. Only size and microgrid choose it.")
        note("battery", *WEAR_KEYS * has_wear, *[_FINAL_SOC] * has_final_soc)
        note(*[_CAPACITY_COST] * may_size, *[_MAX_CAPACITY] * is_unsized)
        note(*[_SELF_DISCHARGE] * has_self_discharge)
        left_out: dict[str, Any] = {} if has_wear else {"charge_cost_per_kwh": 0.0, "discharge_cost_per_kwh": 0.0}
        left_out |= {} if has_self_discharge else {"self_discharge_per_day": 0.0}
        return tuple(
            replace(battery, final_soc=battery.final_soc if has_final_soc else battery.min_soc, **left_out)
            for battery in (map(self._paying_for_life, self._batteries) if has_wear else self._batteries)
        )

    def _paying_for_life(self, battery: Battery) -> Battery:
        """Its wear is raised to the price of the life that it uses, so that it never trades for less."""
        if (ageing := vars(self)["ageing"]) is None or not ageing.cost_per_kwh:
            return battery
        note(_AGEING)
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        least = ageing.wear_per_kwh(battery) - battery.charge_cost_per_kwh / round_trip
        return replace(battery, discharge_cost_per_kwh=max(battery.discharge_cost_per_kwh, least))

    def one_battery(self, job: str, **uses: bool) -> Battery:
        """`uses` are as for `batteries`."""
        if self.battery_count > 1:
            raise InputError(f"{job} plans one battery, and the site has {self.battery_count}. Merge them.")
        return (*self.batteries(job, **uses), NO_BATTERY)[0]

    def bus_numbers(self) -> tuple[IntArray, IntArray]:
        """The bus of each battery, and of each series. With no lines, everything shares one."""
        if not self.network.lines:
            return np.zeros(self.battery_count, np.int64), np.zeros(len(self.supply), np.int64)
        note(_BATTERY_BUS)
        named = zip(self._batteries, battery_names(self.battery_count), strict=True)
        batteries = [self.network.number_of(battery.bus, name) for battery, name in named]
        series = [self.network.number_of(part.bus, part.name) for part in self.supply]
        return np.array(batteries, np.int64), np.array(series, np.int64)

    def require_prices(self, job: str) -> Part:
        if self.prices is None:
            raise InputError(f"{job} needs a [prices] series. For a flat price, write values = 0.1 under [prices].")
        return self.prices
