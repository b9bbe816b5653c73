"""One model of what a reading is, and one fitter for every task that learns from readings."""
