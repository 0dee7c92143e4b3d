"""`[peaks]` in the site file."""

from typing import ClassVar

from firmwatt.model.settings import Amount, Settings


class PeaksSettings(Settings):
    KEY: ClassVar = "peaks"

    peak_so_far_kw: Amount | None = None


TABLES = {"peaks": (PeaksSettings, PeaksSettings())}
