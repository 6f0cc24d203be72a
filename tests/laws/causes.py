"""Why some laws do not hold yet. Each cause marks the tests that it makes fail."""

NO_SUCH_STEP = "a design can't have this step"
ONE_VARIANCE = "a design gets the variance of only one of its steps"
FORGETS = "default calibration forgets what the draw kept"
