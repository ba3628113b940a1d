# Meli's broken links: PCMCI, then each link's coefficient followed online.
discovery:
  kind: pcmci
  alpha: 0.05
  max_lag: 3
  same_row: false
  spectrum: true
model:
  kind: links
diagnosis:
  kind: links
