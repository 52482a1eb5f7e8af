"""Columns of dates, in the forms that files give them."""

import numpy as np
import pandas as pd
import pytest

from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.dates import read_dates
from simtrial.data.reading.formats import read_frame
from simtrial.errors import InputError

DAYS = np.random.default_rng(0).integers(17_000, 19_000, 60)
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))
FORMS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d%b%Y"]
FORMS += ["%d-%b-%y", "%B %d, %Y", "%d %B %Y", "%Y-%m-%dT00:00:00Z", "%d%b%Y:00:00:00", "%m/%d/%Y 12:00 AM"]


def read(*values):
    frame = pd.DataFrame({"arm": 1} | {f"date{n}": each for n, each in enumerate(values)})
    extract = read_frame(frame, list(frame))
    columns = [RawColumn(name, extract.table[name], extract, None) for name in frame.columns[1:]]
    return [days.tolist() for days in read_dates(columns)]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_days(form):
    assert read(DATES.dt.strftime(form), DATES) == [DAYS.tolist()] * 2


def test_a_time_of_day_counts_and_a_missing_date_stays_missing():
    (days,) = read(["1970-01-02 18:00", "2 Jan 1970 6:00 pm", "1970-01-02T20:00+02:00", "NA", None])
    assert days == pytest.approx([1.75, 1.75, 1.75, np.nan, np.nan], nan_ok=True)


def test_one_column_settles_the_order_of_another():
    assert read(["01/02/1970"], ["13/02/1970"]) == [[31], [43]]
    assert read(["01/02/1970"], ["02/13/1970"]) == [[1], [43]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/01/2020", "01/02/2020"], "row 2.*its day or its month first"),
        (["13/01/2020", "01/13/2020"], "row 2.*another order"),
        (["20-01-13", "20-02-14", "21-03-15"], "row 1.*first"),
        (["2020-01-13", "2020-02"], "row 2.*not a whole date"),
        (["2020-01-13", "2020-02-30"], "row 2.*not a whole date"),
        (DATES.dt.strftime("%d/%m/%Y").where(DATES.dt.day > 12, DATES.dt.strftime("%Y-%d-%m")), "swapped"),
    ],
)
def test_a_doubtful_date_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        read(values)
