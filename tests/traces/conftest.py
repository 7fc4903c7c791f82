import pytest

from governor.core.errors import InputError
from governor.traces.options import ReadOptions
from governor.traces.recognise import read_trace


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as the file `trace`, with options as keywords."""

    def read(content, **options):
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, ReadOptions(**options))

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """The message that refuses the content, without the folder."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value).removeprefix(f"{tmp_path}/")

    return refusal
