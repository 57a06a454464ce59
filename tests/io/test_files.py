"""Safe writing, and the refusal of files that cannot be read."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda
from spectral_gda._interrupts import uninterrupted
from spectral_gda._results import storage as reading
from spectral_gda._results.dataset import format_attributes
from spectral_gda._results.files import check_output, replacing
from spectral_gda._results.storage import save_dataset

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


def table(value=1.0, **attributes):
    variables = {"energy": ("level", np.full(5000, value)), "note": ((), "text")}
    return xr.Dataset(variables, attrs=format_attributes("spectrum") | attributes)


@pytest.fixture
def path(tmp_path):
    save_dataset(table(), tmp_path / "saved.nc")
    return tmp_path / "saved.nc"


def test_a_failed_write_leaves_the_earlier_file_and_no_draft(path):
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError), replacing(path) as draft:
        draft.write_text(str(1 / 0))
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@posix
def test_a_disk_that_takes_no_more_is_named_as_the_cause(path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(gda.CaseError, match=r"cannot write .*saved\.nc: File too large"):
            save_dataset(table(2.0), path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    xr.testing.assert_identical(gda.open_result(path), table())
    assert list(path.parent.iterdir()) == [path]


@posix
def test_a_file_held_open_can_be_replaced_and_goes_on_reading(path):
    with xr.open_dataset(path) as held:
        assert gda.open_result(path).energy[0] == 1
        save_dataset(table(2.0), path)
        assert gda.open_result(path).energy[0] == 2
        assert held.energy[0] == 1


@posix
def test_links_and_permissions_are_kept(path):
    link = path.with_name("link.nc")
    link.symlink_to(path)
    path.chmod(0o640)
    save_dataset(table(2.0), link)
    assert link.is_symlink()
    assert gda.open_result(path).energy[0] == 2
    assert path.stat().st_mode & 0o777 == 0o640


@posix
def test_a_new_file_has_the_usual_permissions(path):
    path.with_name("plain").touch()
    assert path.stat().st_mode == path.with_name("plain").stat().st_mode


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent/out.nc", "does not exist"), (".", "is a folder"), ("new/", "is a folder"), ("x" * 300, "too long")],
)
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(gda.CaseError, match=cause):
        check_output(f"{tmp_path}/{name}")
    assert not list(tmp_path.iterdir())


@posix
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(gda.CaseError, match="not an ordinary file"):
        check_output(tmp_path / "pipe")


def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o555)
    try:
        if os.access(tmp_path, os.W_OK):
            pytest.skip("this user may write anywhere")
        with pytest.raises(gda.CaseError, match="read-only"):
            check_output(tmp_path / "out.nc")
    finally:
        tmp_path.chmod(0o755)


def test_only_the_drafts_of_dead_writers_are_cleared(path):
    script = "import os, sys\nfrom spectral_gda._io.files import replacing\n"
    script += "with replacing(sys.argv[1]) as draft: draft.touch(); os._exit(0)"
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert len(list(path.parent.iterdir())) == 2
    with replacing(path) as draft:
        draft.touch()
        check_output(path)
        assert set(path.parent.iterdir()) == {path, draft}


def test_ctrl_c_waits_for_the_end_of_a_write():
    steps = []
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("finished")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert steps == ["finished"]


@pytest.mark.parametrize("share", [0, 0.001, 0.1, 0.5, 0.99])
def test_a_truncated_file_is_called_so(path, share):
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(gda.CaseError, match="truncated" if share else "empty"):
        gda.open_result(path)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (os.remove, "no such file"),
        (lambda path: path.write_text("hamiltonian = 'p^2'"), "not a netCDF file"),
        (lambda path: table().drop_attrs().to_netcdf(path), "not a spectral-gda result"),
        (lambda path: table(format_version="1.0").to_netcdf(path), "not a spectral-gda result"),
        (lambda path: table(format_version=2).to_netcdf(path), "version 2, newer .* Upgrade"),
    ],
)
def test_other_files_are_refused(path, spoil, cause):
    spoil(path)
    with pytest.raises(gda.CaseError, match=cause):
        gda.open_result(path)


def test_a_reader_can_insist_on_one_kind_of_file(path):
    with pytest.raises(gda.CaseError, match="'spectrum' result, where a 'flow' result"):
        reading.read_dataset(path, content="flow")


def test_an_earlier_format_passes_through_each_migration(path, monkeypatch):
    monkeypatch.setattr(reading, "FORMAT_VERSION", 3)
    monkeypatch.setitem(reading.MIGRATIONS, 1, lambda old: old.rename(energy="second"))
    monkeypatch.setitem(reading.MIGRATIONS, 2, lambda old: old.rename(second="third"))
    opened = gda.open_result(path)
    assert "third" in opened
    assert opened.attrs["format_version"] == 3
