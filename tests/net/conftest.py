from tests.cli.operating.conftest import wrbft  # noqa: F401
