"""A name is never a pattern, and is the same name in either Unicode form."""

import unicodedata

import fsspec
import numpy as np
import pytest
import xarray as xr

from xlift import XliftError
from xlift.io.output import Output
from xlift.io.sources import find_files
from xlift.io.store.store import Store
from xlift.pipeline import identity
from xlift.settings import Settings, describe

ONES = xr.Dataset({"heat": ("x", np.ones(2))})
TYPED, FROM_A_MAC = (unicodedata.normalize(form, "été") for form in ("NFC", "NFD"))


@pytest.fixture(params=["disk", "memory", "s3"])
def place(request, tmp_path):
    """A folder's URL, and a file system that shows it as another process would see it."""
    urls = {"disk": str(tmp_path), "memory": f"memory://{tmp_path.name}"}
    url = urls.get(request.param) or request.getfixturevalue("s3")
    options = {"use_listings_cache": False, "skip_instance_cache": True, "auto_mkdir": True}
    if request.param != "disk":
        del options["auto_mkdir"]
    return url, fsspec.url_to_fs(url, **options)[0]


def test_writing_and_removing_leave_the_neighbours_alone(place):
    url, fs = place
    neighbour = f"{url}/heat1.zarr/risk/heat/c/0"
    fs.pipe_file(neighbour, b"mine")
    with Store.at(f"{url}/h?a*[12].zarr").claim() as store:
        store.write("risk", ONES)
        store.fill("risk/heat", slice(2), np.full(2, np.nan))  # Zarr deletes a chunk that is empty
        assert np.isnan(store.read("risk")["heat"]).all()
        store.remove("risk")
    assert not fs.exists(store.path("risk"))
    assert fs.cat_file(neighbour) == b"mine"


@pytest.mark.parametrize("place", ["disk", "memory"], indirect=True)
def test_an_output_replaces_itself_alone(place):
    url, fs = place
    fs.pipe_file(f"{url}/a1.html", b"mine")
    for content in b"old", b"new":
        with Output(f"{url}/a[1].html", overwrite=True).draft() as draft:
            draft.write_bytes(content)
    assert {name[-7:]: fs.cat_file(name) for name in fs.find(url)} == {
        "a1.html": b"mine",
        "1].html": b"new",
    }


def test_a_cached_listing_does_not_hide_the_users_file(s3):
    other = fsspec.filesystem("s3", skip_instance_cache=True)
    other.pipe_file(f"{s3}/a.nc", b"mine")
    output = Output(f"{s3}/b.nc")
    output.location[0].ls(s3)
    other.pipe_file(f"{s3}/b.nc", b"mine")
    with pytest.raises(XliftError, match="exists"):
        output.check()


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    def write():
        with Output(tmp_path / "a.nc").draft() as draft:
            draft.write_text("new")
            (tmp_path / "a.nc").write_text("mine")

    with pytest.raises(XliftError, match="exists"):
        write()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("place", ["disk", "memory"], indirect=True)
def test_a_folder_that_exists_is_no_part_of_a_pattern(place):
    url, fs = place
    for name in "run[1]/a.nc", "run[1]/b.nc", "run1/c.nc":
        fs.pipe_file(f"{url}/{name}", b"data")
    assert [file.name[-4:] for file in find_files(f"{url}/run[1]/*.nc")] == ["a.nc", "b.nc"]
    assert [file.name[-4:] for file in find_files(f"{url}/run[12]/*.nc")] == ["c.nc"]


@pytest.mark.parametrize("place", ["disk", "memory"], indirect=True)
def test_either_unicode_form_leads_to_the_file_that_is_there(place):
    url, fs = place
    fs.pipe_file(f"{url}/{FROM_A_MAC}/{FROM_A_MAC} {TYPED}.nc", b"data")
    fs.pipe_file(f"{url}/{FROM_A_MAC}/{FROM_A_MAC}.csv", b"data")
    for name in f"{TYPED} {TYPED}.nc", f"{TYPED}.c*":
        [file] = find_files(f"{url}/{TYPED}/{name}")
        assert fs.cat_file(file.path) == b"data"
    assert Store.at(f"{url}/{TYPED}").path() == Store.at(f"{url}/{FROM_A_MAC}").path()


def test_a_variable_in_the_other_unicode_form_is_the_same_run():
    first, same, other = (
        {"settings": describe(Settings()) | {"variable": name}, "fingerprints": {}}
        for name in (FROM_A_MAC, TYPED, "ete")
    )
    assert (identity.differences(first, same), len(identity.differences(first, other))) == ([], 1)


def test_an_empty_folder_in_a_bucket_takes_a_store_and_listings_are_fresh(s3):
    other = fsspec.filesystem("s3", skip_instance_cache=True)
    other.call_s3("put_object", Bucket=s3.removeprefix("s3://"), Key="out.zarr/")
    with Store.at(f"{s3}/out.zarr").claim() as store:
        store.write("risk", ONES)
        store.finish({"groups": ["risk"]})
    assert list(store.read("risk")) == ["heat"]
    other.copy(f"{s3}/out.zarr/risk/heat/zarr.json", f"{s3}/out.zarr/risk/more/zarr.json")
    assert sorted(store.read("risk")) == ["heat", "more"]
