"""What the benchmarks share: frames, outcomes and the R peers."""
