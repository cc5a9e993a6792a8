# Windle and Carvalho's rank-deficient example: ten returns a day, for thirty stocks.
input:
  trades: ../data/taq
symbols: [AA, AXP, BA, BAC, CAT, CSCO, CVX, DD, DIS, GE, HD, HPQ, IBM, INTC, JNJ,
          JPM, KFT, KO, MCD, MMM, MRK, MSFT, PFE, PG, T, TRV, UTX, VZ, WMT, XOM]
dates: {start: 2007-02-27, end: 2010-10-29}
artifacts:
  clean: ../out/paper/clean  # shared by both studies, so the keys that shape it must agree
clean:
  exchange: N
  exchange_by_symbol: {CSCO: D, INTC: D, MSFT: D}
output: ../out/paper/paper-rank10
sync: {grid: 10}
kernel: {estimator: rcov}
fit: {burn_in: 50, train_end: 100, draws: 10000}
forecast: {end: 920}
report:
  pair: [AA, AXP]
  published:
    ue: {n: 190, lam: 0.94}
