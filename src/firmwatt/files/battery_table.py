"""A site's `[battery]`, its ageing, and what it leaves for `invest` to choose."""

from firmwatt.files.site_schema import BatteryTable, SiteTables
from firmwatt.model.ageing import Ageing
from firmwatt.model.battery import NO_BATTERY, Battery
from firmwatt.model.errors import InputError


def open_sizes_of(tables: SiteTables) -> tuple[str, ...]:
    if getattr(tables, "invest", None) is None or len(tables.battery) != 1:
        return ()
    table = tables.battery[0]
    is_open = {
        "capacity_kwh": table.capacity_kwh is None and table.capacity_cost_per_kwh_day is None,
        "power_kw": (table.power_kw, table.charge_kw, table.discharge_kw) == (None, None, None),
    }
    return tuple(key for key in is_open if is_open[key])


def battery_of(table: BatteryTable, open_sizes: tuple[str, ...]) -> Battery:
    """Open sizes stand at zero."""
    if table.capacity_kwh == 0 and table.model_fields_set == {"capacity_kwh"}:
        return NO_BATTERY
    given = table.model_dump(exclude_none=True, exclude={"ageing"}) | dict.fromkeys(open_sizes, 0.0)
    required = ["capacity_kwh"] * ("capacity_cost_per_kwh_day" not in given)
    if missing := [
        key for key in (*required, "charge_efficiency", "discharge_efficiency", "initial_soc") if key not in given
    ]:
        raise InputError(f"[battery] needs {' and '.join(missing)}.")
    return Battery(**given)


def ageing_of(tables: SiteTables) -> Ageing | None:
    """New capacity costs what `[invest]` says, unless the table gives its own price."""
    if not (given := [table.ageing for table in tables.battery if table.ageing]):
        return None
    if len(tables.battery) > 1:
        raise InputError("[battery.ageing] is for a site with one battery. Give several their discharge_cost_per_kwh.")
    if given[0].cycle_life is None and given[0].calendar_years is None:
        raise InputError("[battery.ageing] needs cycle_life, calendar_years or both, as the datasheet gives them.")
    invest = getattr(tables, "invest", None)
    cost_per_kwh = (invest.replacement_cost_per_kwh or invest.battery_cost_per_kwh or 0.0) if invest else 0.0
    return Ageing(**{"cost_per_kwh": cost_per_kwh} | given[0].model_dump(exclude_none=True))
