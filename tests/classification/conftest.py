import pytest

from napari_intermodal.samples.tissues import tissue_scan


@pytest.fixture(scope="session")
def plate():
    """A noisy 2D scan without shading, and its true fractions."""
    scan, fractions = tissue_scan((120, 140), shading=0, noise=4)
    scan.data.flags.writeable = False
    return scan.data, fractions.data


@pytest.fixture(params=["auto", "frbhmm", "rbhmm"])
def method(request):
    return request.param
