"""Speed, memory, balance and coverage, beside the R packages that are installed."""
