# `make demo`: the simulated market that the Makefile writes to out/demo.
input:
  trades: ../out/demo/trades
universe: changing  # one symbol lists late, and one is halted
simulated: true
output: ../out/demo/out
fit:
  draws: 4000  # from the posterior
forecast:
  models: [ue, adaptive]
  span: close_to_close
  portfolios: {equal: equal}
