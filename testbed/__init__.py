"""What tests, benchmarks and scripts share: simulated rooms and meters, known answers, and processes."""
