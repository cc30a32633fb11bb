"""The Estimator: time order, start-up, hypotheses and the health of each sensor."""
