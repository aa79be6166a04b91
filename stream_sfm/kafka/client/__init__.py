"""The only code that imports kafka-python.

`clients` opens its clients for a `connection`, whose SASL mechanisms are in `logins` and `oauth`.
`topics` finds and creates topics, `group` is a worker's membership, and `library` passes on the
plain types that other packages need. `internals` alone touches the library's private parts.
"""
