import numpy as np
import pytest
import xarray as xr

import xlift
from tests.ensembles import ensemble

WHOLE = ensemble(n_years=2).assign_coords(member=[1, 2, 10])
CMIP5 = {"initialization_method": 1, "physics_version": 1}


def written(folder, datasets):
    for number, dataset in enumerate(datasets):
        dataset.to_netcdf(folder / f"{9 - number}.nc")
    return str(folder / "*.nc")


def bare(one):
    return one.drop_vars("member").to_dataset()


@pytest.mark.parametrize(
    ("filed", "dim", "labels"),
    [
        (lambda one: one.rename(member="realization"), "realization", [1, 2, 10]),
        (lambda one: one.expand_dims("member", axis=1), "member", [1, 2, 10]),
        (
            lambda one: bare(one).assign_attrs(variant_label=f"r{one.member.item()}i1p1f1"),
            "member",
            ["r1i1p1f1", "r2i1p1f1", "r10i1p1f1"],
        ),
        (
            lambda one: bare(one).assign_attrs(CMIP5, realization=one.member.item()),
            "member",
            ["r1i1p1", "r2i1p1", "r10i1p1"],
        ),
    ],
)
def test_files_are_sorted_into_members_and_joined_along_time(tmp_path, filed, dim, labels):
    parts = [*WHOLE[:2], WHOLE[2, :92], WHOLE[2, 92:]]
    data = xlift.open_data(written(tmp_path, map(filed, parts)))
    expected = WHOLE.rename(member=dim).assign_coords({dim: labels})
    xr.testing.assert_equal(data["tas"], expected)
    assert not data.attrs.keys() & {"variant_label", "realization"}


def test_an_ensemble_may_grow_from_one_file_to_the_next(tmp_path):
    data = xlift.open_data(written(tmp_path, [WHOLE[1:, :92], WHOLE[:, 92:]]), bbox="0,0,1,0.5")
    expected = WHOLE[:, :, :1].copy()
    expected[0, :92] = np.nan
    xr.testing.assert_equal(data["tas"], expected)


def test_files_without_labels_are_members_when_the_user_says_so(tmp_path):
    files = written(tmp_path, map(bare, WHOLE))
    with pytest.raises(xlift.XliftError, match="member='file'"):
        xlift.open_data(files)
    data = xlift.open_data(files, member="file")["tas"]
    assert data["file"].values.tolist() == ["7.nc", "8.nc", "9.nc"]
    assert data["file"].attrs["standard_name"] == "realization"
    np.testing.assert_array_equal(data, WHOLE[::-1])


def test_a_run_that_carries_on_under_another_label_is_one_record(tmp_path):
    parts = zip((WHOLE[0, :92], WHOLE[0, 92:]), ("r1i1p1f1", "r1i1p1f2"), strict=True)
    files = written(tmp_path, [bare(part).assign_attrs(variant_label=n) for part, n in parts])
    xr.testing.assert_equal(xlift.open_data(files)["tas"], WHOLE[0].drop_vars("member"))


def test_a_file_without_a_label_among_members_is_refused(tmp_path):
    with pytest.raises(xlift.XliftError, match=r"7\.nc does not say which member"):
        xlift.open_data(written(tmp_path, [*WHOLE[:2], bare(WHOLE[2])]))


def test_a_variable_that_a_member_lacks_is_missing_there(tmp_path):
    parts = [WHOLE[0].to_dataset().assign(pr=WHOLE[0]), WHOLE[1].to_dataset().assign(pr=WHOLE[1])]
    data = xlift.open_data(written(tmp_path, [*parts, WHOLE[2]]))
    xr.testing.assert_equal(data["tas"], WHOLE)
    xr.testing.assert_equal(data["pr"], WHOLE.where(WHOLE.member < 10))


def test_overlap_chooses_within_each_member(tmp_path):
    parts = [
        bare(part).assign_attrs(variant_label=f"r{one.member.item()}")
        for one in WHOLE
        for part in (one[80:], one[:100] + 1)
    ]
    data = xlift.open_data(written(tmp_path, parts), overlap="last")["tas"]
    np.testing.assert_array_equal(data, np.concatenate([WHOLE[:, :80] + 1, WHOLE[:, 80:]], axis=1))


def test_models_that_share_a_label_are_different_members(tmp_path):
    runs = zip(WHOLE, ("a", "a", "b"), ("r1", "r2", "r1"), strict=True)
    parts = [bare(one).assign_attrs(source_id=m, variant_label=r) for one, m, r in runs]
    data = xlift.open_data(written(tmp_path, parts))["tas"]
    assert data["member"].values.tolist() == ["a r1", "a r2", "b r1"]
    np.testing.assert_array_equal(data, WHOLE)


def test_decadal_starts_share_a_member_where_they_do_not_overlap(tmp_path):
    starts = {"s1": WHOLE[0, :40], "s2": WHOLE[1, 20:60], "s3": WHOLE[2, 50:90]}
    parts = [
        bare(v).assign_attrs(variant_label="r1", sub_experiment_id=s) for s, v in starts.items()
    ]
    data = xlift.open_data(written(tmp_path, parts))["tas"]
    assert data["member"].values.tolist() == ["from s1 r1", "from s2 r1"]
    np.testing.assert_array_equal(data[0, 50:], starts["s3"])
    assert data.count() == sum(part.size for part in starts.values())


def test_a_conflict_names_what_the_files_differ_in(tmp_path):
    parts = [bare(WHOLE[n]).assign_attrs(experiment_id=f"ssp{n}") for n in (1, 2)]
    with pytest.raises(xlift.XliftError, match=r"differ in experiment_id \(ssp2, ssp1\)"):
        xlift.open_data(written(tmp_path, parts))


def test_files_of_different_heights_are_not_joined_in_silence(tmp_path):
    parts = (
        bare(WHOLE[0, :92]).assign_coords(height=2),
        bare(WHOLE[0, 92:]).assign_coords(height=10),
    )
    with pytest.warns(xlift.XliftWarning, match=r"differ in height \(10, 2\)"):
        xlift.open_data(written(tmp_path, parts))
