"""A backtest makes forecasts from past dates, called origins, and scores them against what followed."""
