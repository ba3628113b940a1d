# cvae as published: each row scored by its least likely signal (Heppel et al. 2024).
model: {kind: mechanisms}
training: {epochs: 50, learning_rate: 0.005}
