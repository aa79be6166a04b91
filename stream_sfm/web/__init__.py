"""The two commands that speak HTTP: `serve` (serving/) and `label` (labelling/).

Both share these files:

- `settings`: the address, the port and the token
- `server`: runs an application on uvicorn, with /healthz and /metrics
- `gate`: decides who may ask, and counts the requests
- `bodies`: reads a request within limits, and writes an answer
- `objects`: turns records as JSON objects into blocks, and back
- `group_model`: follows the model of a Kafka group
- `repeater`: does such work on a thread
"""
