import pytest

from regiongraph.cli.flag_names import as_flags

FLAGS = [
    "--min-area",
    "--nodata",
    "--window",
    "--stack",
    "--output",
    "-o",
    "--param",
    "--threshold",
    "--index",
    "--dissolve",
]


@pytest.mark.parametrize(
    "message, shown",
    [
        ("raise `min_area`, or (`stack=True`).", "raise --min-area, or (--stack)."),
        ("`nodata=-9999` or `nodata='off'`", "--nodata -9999 or --nodata off"),
        ("`window=(0, 0, 9, 9)`; `threshold=-inf`", "--window 0,0,9,9; --threshold -inf"),
        ("as in `outputs='{name} a.tif'`", "as in -o '{name} a.tif'"),
        ("`hue` must; give `image`", "-p hue must; give --param image"),
        ("`window` must", "--param window must"),
        ("`index={'ndvi': (4, 3)}`; `dissolve=False`", "--index ndvi=4,3; --no-dissolve"),
        ("use `rg.segment`", "use `regiongraph segment`"),
        ("needs `mean`, not min_area", "needs `mean`, not min_area"),
    ],
)
def test_arguments_become_flags(message, shown):
    assert as_flags(message, FLAGS, ["segment", "-p", "hue=1", "--param", "window=3"]) == shown


@pytest.mark.parametrize("name", ["`stack`.tif", "a/`stack`", "my `stack` of.tif"])
def test_the_name_of_a_file_stays_as_it_is(name, command):
    (note,) = command(f"segment '{name}' -o a.tif", fails=True)[1]
    assert note.startswith(f"error: {name} does not exist")
