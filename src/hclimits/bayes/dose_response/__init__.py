"""The model of one endpoint's dose response: computed quickly, or sampled by Stan."""
