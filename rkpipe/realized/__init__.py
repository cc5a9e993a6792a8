"""From one day's trades to its covariance matrix. Arrays in, arrays out."""
