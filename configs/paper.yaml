# Windle and Carvalho's study of realized kernels. data/README.md says how to get the trades.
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
output: ../out/paper/paper
fit: {burn_in: 50, train_end: 100, draws: 10000, paths: 200}
forecast: {models: [fsv1, fsv2, ue], end: 920}
report:
  pair: [AA, AXP]
  published:
    fsv1: {mvp: 0.01021, pllh: 94910}
    fsv2: {mvp: 0.00992, pllh: 95155}
    ue: {mvp: 0.00929, pllh: 96781, k: 67, n: 396, lam: 0.85}
