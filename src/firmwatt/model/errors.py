"""The ways a job can fail. Each message names the cause and, where there is one, the remedy."""


class FirmwattError(Exception):
    """Base of every error that firmwatt raises on purpose."""


class InputError(FirmwattError, ValueError):
    """A file, setting or argument cannot be used. Exit status 2."""


class MissingDataError(InputError):
    """A day lacks prices, forecasts or history. A backtest skips it."""


class InfeasibleError(FirmwattError):
    """No plan meets the limits. The message names the one that binds. Exit status 3."""


class SolverError(FirmwattError):
    """The solver failed, or its plan did not pass the audit. Exit status 1."""


class WorkerDiedError(SolverError):
    """One task killed each worker that ran it. The others can go on."""


class WorkersLostError(SolverError):
    """No further task can run."""


class NoNumbersError(InputError):
    """A file has no column with values, or the chosen one is empty."""
