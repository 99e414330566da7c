# SOH from features of a partial charge, and remaining life, on 77 measured cells.
seed: 0
sources:
  - type: hust
    published_split: soh_split
split:
  by: device
models: models/hust.yaml
policy: evaluation/hust.yaml
