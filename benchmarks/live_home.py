"""Three weeks of a real home, live over HTTP each minute, beside its backtest."""

import tempfile

import numpy as np

from benchmarks.instances import SHARED
from tests.loop.real_home import lived


def main():
    with tempfile.TemporaryDirectory() as folder:
        found = lived(SHARED, folder, days=21, restarts=4)
    print(f"Live it saves {found.saving:.2f}, and its backtest {found.backtests_saving:.2f}.")
    for name, errors_kwh in (("car", found.car_errors_kwh), ("dishwasher", found.dishwasher_errors_kwh)):
        least_kwh, most_kwh = np.min(errors_kwh), np.max(errors_kwh)
        print(f"The {name}'s {len(errors_kwh)} needs are met to {least_kwh:+.3f} to {most_kwh:+.3f} kWh.")
    print(f"The dishwasher starts {found.dishwasher_starts} times.")


if __name__ == "__main__":
    main()
