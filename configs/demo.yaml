# `make demo`: the market that `rkpipe simulate out/demo` writes.
input:
  trades: ../out/demo/trades
simulated: true
output: ../out/demo/out
fit:
  draws: 4000  # from the posterior
  paths: 200  # for the smoothed volatilities and correlations
forecast:
  models: [ue, ewma, har, combined]
