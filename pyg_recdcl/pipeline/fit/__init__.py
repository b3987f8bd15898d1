"""From a source to a fitted and scored model: ``make_plan``, then ``fit_model``."""
