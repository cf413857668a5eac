from pathlib import Path

import pandas as pd
import pytest

from nestedcohort import load_mgus2, load_nwtco, load_pbcseq, read_data

DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    ("load", "name"), [(load_nwtco, "nwtco"), (load_mgus2, "mgus2"), (load_pbcseq, "pbcseq")]
)
def test_a_bundled_cohort_is_its_file_with_sorted_levels(load, name):
    path = DATA / f"{name}_twophase.csv"
    frame, plain = load(), pd.read_csv(path)
    pd.testing.assert_frame_equal(frame.astype(plain.dtypes), plain)
    pd.testing.assert_frame_equal(read_data(path), plain)
    for _, column in frame.select_dtypes("category").items():
        assert list(column.cat.categories) == sorted(column.dropna().unique(), key=str.casefold)


@pytest.mark.parametrize("load", [load_nwtco, load_mgus2, load_pbcseq])
def test_every_column_is_described(load):
    described = (DATA / "README.md").read_text(encoding="utf-8")
    assert [name for name in load() if f"`{name}`" not in described] == []


def test_the_complete_wilms_cohort_only_fills_the_blanks():
    sample, complete = load_nwtco(), load_nwtco(complete=True)
    measured = sample["histol"].notna()
    pd.testing.assert_frame_equal(complete.astype(sample.dtypes)[measured], sample[measured])
    assert complete["histol"].value_counts().to_dict() == {"FH": 3569, "UH": 459}
