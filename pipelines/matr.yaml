# Remaining life, rolling and from the first 100 cycles. Batch 3 is all test cells (`test2`).
seed: 0
sources:
  - type: matr
split:
  by: device
models: models/matr.yaml
policy: evaluation/matr.yaml
