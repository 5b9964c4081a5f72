import numpy as np
import pytest
from scipy.io import savemat

from napari_clamp.errors import InputError
from napari_clamp.files import load_frequencies

BEND = np.array([0.1, -0.1, 0, 0, -0.1, 0.1])  # it has no mean and no slope
GHZ = 4.5 * (np.arange(6) + BEND)
THZ = 193.4 + GHZ / 1000
NM = 299792.458 / (180 + GHZ)  # so wide a sweep that reading it as frequencies would show


def lines(form, values=GHZ, between="\n"):
    return between.join(form.format(f"{value:.10g}", i=i, n=i + 1) for i, value in enumerate(values)) + "\n"


def commas(text):
    return text.replace(".", ",")


TEXTS = {
    "column": lines("{}"),
    "falling": lines("{}", THZ[0] - GHZ / 1000),
    "row": lines("{}", between=","),
    "list": f"[{lines('{}', between=', ').strip()}]",
    "row with units": lines("{} GHz", between=" "),
    "named rows": "frame," + lines("{i}", between=",") + "wavelength," + lines("{}", NM, ","),
    "index": lines("{n}\t{}", THZ),
    "index in reverse": "frame,frequency\n" + "".join(reversed(lines("{i},{}").splitlines(keepends=True))),
    "two indices": ",frame,f\n" + lines("{i},{n},{}"),
    "whole numbers": "frame,MHz\n" + lines("{i},{}", GHZ * 1000),
    "remarks": "# A laser of wavelength 1550 nm\n\nSweep of Monday\n" + lines("{}  # checked", THZ),
    "mixed prefixes": "450 MHz\n" + lines("{}GHz", GHZ[1:]),
    "decimal commas": commas(lines("{}")),
    "decimal commas under a comma": "Frequenz, THz\n" + commas(lines("{}", THZ)),
    "semicolons": "Nr.;Frequenz [GHz];\n" + commas(lines("{n};{};")),
    "no-break spaces between thousands": commas("".join(f"{i};{1e4 * f:_.1f}\n" for i, f in enumerate(GHZ))).replace(
        "_", "\xa0"
    ),
    "quoted commas": lines('{i},"{}"').replace(".", ","),
    "other columns": "time,t (ms),Frequency (THz),power (%)\n" + lines("12:00:0{i},0.{n},{},9{i}", THZ),
    "wavelengths by unit": lines("{} nm", NM),
    "wavelengths by a column of units": lines("{i},{},µm", NM / 1000),
    "wavelengths by a word": lines("{} nanometres", NM),
    "wavelengths by header": "# frame lambda (nm)\n" + lines("{i} {}", NM),
    "wavelengths by a second header": "frame,value\n,nm\n" + lines("{i},{}", NM),
    "wavenumbers": "Wavelength meter\nreading (cm-1)\n" + lines("{}", 1e7 / NM),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_table_gives_the_bend_however_it_is_laid_out(tmp_path, name):
    (path := tmp_path / "chirp.csv").write_text(TEXTS[name], encoding="utf-8")
    np.testing.assert_allclose(load_frequencies(path, 6), BEND, atol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_editors_encoding_serves(tmp_path, encoding):
    (path := tmp_path / "chirp.txt").write_text("Länge (µm)\n" + lines("{}", NM / 1000), encoding, newline="\r\n")
    np.testing.assert_allclose(load_frequencies(path, 6), BEND, atol=1e-6)


@pytest.mark.parametrize(
    "held",
    [THZ * 1e12, GHZ[:, None], np.c_[np.arange(6), -GHZ], {"f": GHZ}, {"lambda": NM}, {"t": THZ, "wl": NM, "n": 6}],
)
def test_an_array_gives_the_bend(tmp_path, held):
    path = tmp_path / ("chirp.mat" if isinstance(held, dict) else "chirp.npy")
    (savemat if isinstance(held, dict) else np.save)(path, held)
    np.testing.assert_allclose(load_frequencies(path, 6), BEND, atol=1e-6)


@pytest.mark.parametrize(
    ("held", "cause"),
    [
        ("", "no row or column of numbers"),
        (lines("{}", GHZ[:5]), "5 values, from line 1 to line 5, and a look has 6 frames"),
        (lines("{}", GHZ[[0, 1, 3, 2, 4, 5]]), "line 4: 9 turns back"),
        (lines("{}", THZ.round(2)), "line 2: 193.4 is the same.*more digits"),
        (lines("{}", [*THZ[:5], 1934.2]), "line 6: 1934.2 is over 10 usual steps"),
        (lines("{}").replace("13.5", "#N/A"), "line 4: '#N/A' is not a number"),
        (lines("{}") + "Total 67.5\n", "line 7.*Start a remark with #"),
        (lines("{}V"), "line 1: 'V' is not a unit"),
        ("1 GHz\n" + lines("{}", GHZ[1:]), "mixes '1 GHz'"),
        (lines("{i},{}", GHZ * 1000), "decimal comma, or two columns"),
        (lines("0.{n},{}"), "2 series"),
        ("set (GHz),measured (GHz)\n" + lines("{i},{}"), r"2 series.*'measured \(GHz\)'"),
        ("frame,frequency\n" + lines("{i},"), "only counts the frames"),
        ("frame;frequency;power\n" + lines("{i};n/a;0.{n}"), "line 2: 'n/a' is not a number"),
        ("frame;frequency\n" + lines("{i};{n} 000.5"), "line 2: '1 000.5' is not a number"),
        ("NaN\n" + lines("{}"), "line 1: 'NaN' is not a number"),
        ("Frequency of a wavelength-swept laser\n" + lines("{}", THZ), "frequencies or wavelengths"),
        ("wavelength (pm)\n" + lines("{}"), "offsets"),
        ("PK\3\4\0\0", "not a text file"),
        ((193.4e12 + GHZ * 3e7).astype(np.float32), "too few digits"),
        (np.r_[GHZ[:5], np.nan], "value 6: 'nan' is not a number"),
        (np.ones((6, 4, 4)), "6 x 4 x 4"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_cause(tmp_path, held, cause):
    if isinstance(held, str):
        (path := tmp_path / "chirp.csv").write_text(held)
    else:
        np.save(path := tmp_path / "chirp.npy", held)
    with pytest.raises(InputError, match=f"chirp.*{cause}"):
        load_frequencies(path, 6)
