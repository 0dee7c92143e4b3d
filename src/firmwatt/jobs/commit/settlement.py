"""What a delivered day is paid."""

import numpy as np
import pandas as pd

from firmwatt.control.accounts import Account, by_month
from firmwatt.control.trace import Trace
from firmwatt.jobs.commit.operation import Delivery
from firmwatt.jobs.commit.table import CommitSettings
from firmwatt.model.arrays import FloatArray


def shortfall_kw(delivery: Delivery) -> FloatArray:
    assert delivery.run is not None
    return np.where(delivery.run.missed[0], delivery.run.shortfall_kw[0], 0.0)


def shortfall_kwh(delivery: Delivery) -> float:
    return float(shortfall_kw(delivery).sum()) * delivery.terms.time.step_hours


def surplus_kw(delivery: Delivery) -> FloatArray:
    """Own output that is neither promised nor stored, as far as the grid could take it."""
    assert delivery.run is not None
    sold_kw = np.maximum(delivery.promise_kw, 0.0)
    spare_kw = delivery.supply_kw + delivery.run.battery_kw[0] - sold_kw
    return np.asarray(np.clip(spare_kw, 0.0, delivery.terms.export_limit_kw - sold_kw))


def settle(delivery: Delivery, settings: CommitSettings) -> float:
    """A missed day forfeits its sales. With a shortfall penalty, it is paid for what it delivered, less the penalty."""
    terms, promise_kw, hours = delivery.paid, delivery.promise_kw, delivery.terms.time.step_hours
    surplus = settings.surplus_price_per_kwh * hours * float(surplus_kw(delivery).sum())
    if settings.shortfall_penalty_per_kwh is None:
        return surplus + terms.revenue(promise_kw if delivery.is_kept else np.minimum(promise_kw, 0.0))
    # Load past the import limit went unserved, and is not billed.
    metered_kw = np.maximum(promise_kw - shortfall_kw(delivery), -terms.import_limit_kw)
    return surplus + terms.revenue(metered_kw) - settings.shortfall_penalty_per_kwh * shortfall_kwh(delivery)


def account_of(deliveries: list[Delivery], settings: CommitSettings) -> Account:
    starts = pd.DatetimeIndex([delivery.day for delivery in deliveries])
    revenues = pd.DataFrame({"revenue": [settle(delivery, settings) for delivery in deliveries]})
    terms = deliveries[0].terms
    return Account(
        Trace.joined(list(map(_trace, deliveries))), terms.battery, terms.time.step_hours, -by_month(revenues, starts)
    )


def _trace(delivery: Delivery) -> Trace:
    assert delivery.run is not None
    run, promise_kw = delivery.run, delivery.promise_kw
    return Trace(
        run.battery_kw[0],
        shortfall_kw(delivery) - promise_kw,
        run.soc_kwh[0],
        np.empty((0, len(promise_kw))),
        promise_kw,
    )


def table_of(deliveries: list[Delivery]) -> pd.DataFrame:
    trace = Trace.joined(list(map(_trace, deliveries)))
    columns = {
        "promise_kw": trace.bid_kw,
        "supply_kw": np.concatenate([delivery.supply_kw for delivery in deliveries]),
        "delivered_kw": -trace.grid_kw,
        "soc_kwh": trace.soc_kwh,
        "battery_kw": trace.battery_kw,
        "surplus_kw": np.concatenate(list(map(surplus_kw, deliveries))),
        "price_per_kwh": np.concatenate([delivery.paid.price_per_kwh for delivery in deliveries]),
    }
    first, *later = (delivery.terms.time.timestamps() for delivery in deliveries)
    return pd.DataFrame(columns, first.append(later)) + 0.0
