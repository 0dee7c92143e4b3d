"""Walk forward through real days: the loop and the executor that jobs share, and each job's backtest."""
