"""`stream-sfm label`: a person gives labels, and the model chooses what to ask next.

- `site`: the routes and their limits; `page/` is what the browser runs
- `session_thread`: the one thread that touches a session
- `session`: what labelling a file and labelling a topic share
- `file_session`, `labels_file`: a file's answers, their undoing, and the CSV file that keeps them
- `topic_session`, `topic`: a topic's recent records, and the labels that go back to it
- `answers`: an answer, and the two kinds of label
- `pool`: the distinct records, on disk
- `choice`, `rounds`: which of them to offer, found by going round them in small steps
- `loop_model`: the model, and what it says of a record
- `estimate`: the accuracy, from the records that were picked at random
"""
