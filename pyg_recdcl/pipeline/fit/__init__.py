"""From a plan to a fitted and scored model."""
