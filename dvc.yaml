# `packwatch run NAME` keeps the stages of pipeline NAME up to date here.
stages:
  demo.dataset:
    cmd: packwatch stage demo dataset
    deps:
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    params:
    - pipelines/demo.yaml:
      - seed
      - sources
      - split
    outs:
    - data/demo:
        persist: true
  demo.features:
    cmd: packwatch stage demo features
    deps:
    - data/demo
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    - src/packwatch/protection
    - src/packwatch/estimation
    - src/packwatch/prediction
    - src/packwatch/monitor
    - src/packwatch/training
    params:
    - pipelines/demo.yaml:
      - seed
    outs:
    - build/demo/features:
        persist: true
  demo.soh:
    cmd: packwatch stage demo soh
    deps:
    - data/demo
    - build/demo/features
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    - src/packwatch/protection
    - src/packwatch/estimation
    - src/packwatch/prediction
    - src/packwatch/monitor
    - src/packwatch/training
    params:
    - pipelines/demo.yaml:
      - seed
    - models/demo.yaml:
      - soh
    outs:
    - build/demo/soh:
        persist: true
    metrics:
    - evaluation/demo/training-soh.json:
        persist: true
        cache: false
  demo.rul:
    cmd: packwatch stage demo rul
    deps:
    - data/demo
    - build/demo/features
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    - src/packwatch/protection
    - src/packwatch/estimation
    - src/packwatch/prediction
    - src/packwatch/monitor
    - src/packwatch/training
    params:
    - pipelines/demo.yaml:
      - seed
    - models/demo.yaml:
      - rul
    outs:
    - build/demo/rul:
        persist: true
    metrics:
    - evaluation/demo/training-rul.json:
        persist: true
        cache: false
  demo.faults:
    cmd: packwatch stage demo faults
    deps:
    - data/demo
    - build/demo/features
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    - src/packwatch/protection
    - src/packwatch/estimation
    - src/packwatch/prediction
    - src/packwatch/monitor
    - src/packwatch/training
    params:
    - pipelines/demo.yaml:
      - seed
    - models/demo.yaml:
      - faults
    outs:
    - build/demo/faults:
        persist: true
    metrics:
    - evaluation/demo/training-faults.json:
        persist: true
        cache: false
  demo.bundle:
    cmd: packwatch stage demo bundle
    deps:
    - data/demo
    - build/demo/soh
    - build/demo/rul
    - build/demo/faults
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    - src/packwatch/protection
    - src/packwatch/estimation
    - src/packwatch/prediction
    - src/packwatch/monitor
    - src/packwatch/training
    params:
    - models/demo.yaml:
      - scope
      - rul
    outs:
    - models/demo:
        persist: true
  demo.evaluate:
    cmd: packwatch stage demo evaluate
    deps:
    - data/demo
    - models/demo
    - src/packwatch/core
    - src/packwatch/telemetry
    - src/packwatch/datasets
    - src/packwatch/protection
    - src/packwatch/estimation
    - src/packwatch/prediction
    - src/packwatch/monitor
    - src/packwatch/evaluation
    params:
    - pipelines/demo.yaml:
      - seed
      - sources
      - split
      - models
    - models/demo.yaml:
      - scope
      - soh
      - rul
      - faults
    outs:
    - evaluation/demo/predictions.parquet:
        persist: true
    - evaluation/demo/devices.parquet:
        persist: true
    - evaluation/demo/figures.json:
        persist: true
        cache: false
    metrics:
    - evaluation/demo/metrics.json:
        persist: true
        cache: false
  demo.gate:
    cmd: packwatch stage demo gate
    deps:
    - data/demo
    - models/demo
    - evaluation/demo/figures.json
    - evaluation/demo.yaml
    - evaluation/tjes013.yaml
    - src/packwatch/evaluation
    params:
    - pipelines/demo.yaml:
      - policy
    outs:
    - evaluation/demo/gate.json:
        persist: true
        cache: false
    - evaluation/demo/gate.xml:
        persist: true
        cache: false
    - evaluation/demo/gate.md:
        persist: true
        cache: false
    - evaluation/demo/production.json:
        persist: true
        cache: false
    - evaluation/demo/report.html:
        persist: true
        cache: false
    - evaluation/demo/report.zh.html:
        persist: true
        cache: false
  demo.register:
    cmd: packwatch stage demo register
    deps:
    - models/demo
    - evaluation/demo/gate.json
    - src/packwatch/release
    outs:
    - evaluation/demo/registration.json:
        persist: true
        cache: false
