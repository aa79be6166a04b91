"""`stream-sfm serve`: predictions and explanations over HTTP.

- `site`: the routes and their limits
- `batcher`: gathers the requests that come together, and gives them the model in turn
- `answers`: what the model says of the records of some requests
- `models`: keeps the newest model of a file or a group in use
"""
