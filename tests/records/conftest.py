from tests.records.schemas import registry_url, stand_in  # noqa: F401
