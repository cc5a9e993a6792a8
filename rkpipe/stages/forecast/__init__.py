"""`forecast`: each model's forecasts, and how good they were."""
