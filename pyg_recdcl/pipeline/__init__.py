"""From a source to a fitted model: split, tune, train, refit, update, store."""
