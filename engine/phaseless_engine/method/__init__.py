"""The method: trials, propagation, population and estimators, written once for every device."""
