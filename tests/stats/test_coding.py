"""The coding of covariates, beside pandas'."""

import numpy as np
import pandas as pd

from simtrial.data.coding import Coding


def test_two_levels_get_one_column_and_more_get_one_each():
    table = pd.DataFrame({"age": [50.0, 61, 72, 45], "sex": list("fmmf"), "site": list("cabc")})
    coding, theirs = Coding.of(table), pd.get_dummies(table, prefix_sep="=").drop(columns="sex=f")
    assert coding.features == tuple(theirs)
    np.testing.assert_array_equal(coding.encode(coding.columns(table)), theirs.to_numpy(float))
