# A model for each machine, from topics such as plant/pump-1/flow. Events go back to the broker.
source:
  kind: mqtt
  url: mqtt://127.0.0.1:1883
  topics: ["plant/{entity}/#"]
  step: 10s
  wait: 5s
model:
  rows: 8640  # A day.
outputs:
  mqtt: {url: "mqtt://127.0.0.1:1883", topic: "cgad/events/{entity}"}
