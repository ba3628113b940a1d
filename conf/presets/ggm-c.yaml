# Qiu's Granger graphical model: a lasso refit on each window, tied to the reference by the coefficients.
discovery:
  kind: granger_lasso
model:
  kind: ggm
  tie: coefficients
