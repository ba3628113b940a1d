# A Weights & Biases sweep over train.py. Put your own table in place of data/normal.csv, then,
# from the top of the checkout:  wandb sweep conf/sweep.yaml  and the `wandb agent` line it prints.
# It needs no labels: trials are ranked by the forecaster's loss on held-out training rows.
program: train.py
method: bayes
run_cap: 20
metric: {name: forecaster/best_loss, goal: minimize}
parameters:
  training.learning_rate: {distribution: log_uniform_values, min: 0.0001, max: 0.01}
  training.batch_size: {values: [32, 64, 128]}
  model.window: {values: [8, 15, 30]}
  model.channels: {values: [8, 16, 32]}
# The shell gives each trial a folder of its own, named after its record.
command:
  - sh
  - -c
  - >-
    exec python train.py data/normal.csv --preset te-gcn --config "$0"
    --set wandb.enabled=true --out "checkpoints/sweep/$WANDB_RUN_ID"
  - ${args_json_file}
