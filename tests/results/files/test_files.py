"""Safe writing, and the refusal of files that cannot be read."""

import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import spectral_gda as gda

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and signals")


CASE = 'hamiltonian = "p^2/2 + {}*x^2/2"\ncoordinates = {{x = "p"}}'


def save(path, frequency=2):
    """Save the levels of a harmonic oscillator, of which the lowest is at half the `frequency`."""
    return gda.levels(CASE.format(frequency**2), 3, order=4, output=path)


def table(**attributes):
    return save(None).assign_attrs(attributes)


@pytest.fixture
def path(tmp_path):
    save(tmp_path / "saved.nc")
    return tmp_path / "saved.nc"


@posix
def test_a_disk_that_takes_no_more_is_named_as_the_cause(path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        with pytest.raises(gda.CaseError, match=r"cannot write .*saved\.nc: File too large"):
            save(path, 4)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    xr.testing.assert_identical(gda.open_result(path), table())
    assert list(path.parent.iterdir()) == [path]


@posix
def test_a_file_held_open_can_be_replaced_and_goes_on_reading(path):
    with xr.open_dataset(path) as held:
        assert gda.open_result(path).energy[0] == pytest.approx(1)
        save(path, 4)
        assert gda.open_result(path).energy[0] == pytest.approx(2)
        assert held.energy[0] == pytest.approx(1)


@posix
def test_links_and_permissions_are_kept(path):
    link = path.with_name("link.nc")
    link.symlink_to(path)
    path.chmod(0o640)
    save(link, 4)
    assert link.is_symlink()
    assert gda.open_result(path).energy[0] == pytest.approx(2)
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
        save(f"{tmp_path}/{name}")
    assert not list(tmp_path.iterdir())


@posix
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(gda.CaseError, match="not an ordinary file"):
        save(tmp_path / "pipe")


def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o555)
    try:
        if os.access(tmp_path, os.W_OK):
            pytest.skip("this user may write anywhere")
        with pytest.raises(gda.CaseError, match="read-only"):
            save(tmp_path / "out.nc")
    finally:
        tmp_path.chmod(0o755)


@pytest.mark.parametrize(("host", "name", "left"), [(None, "a", 1), (None, "b", 2), ("another host", "a", 2)])
def test_only_this_hosts_dead_drafts_of_this_file_are_cleared(tmp_path, monkeypatch, host, name, left):
    stem = str(tmp_path / ("x" * 60))
    script = "import os, sys, spectral_gda as gda\nos.replace = lambda *_: os._exit(0)\n"
    script += "gda.export(sys.argv[1], sys.argv[2])"
    earlier = Path(__file__).with_name("flow-v1.nc")
    subprocess.run([sys.executable, "-c", script, earlier, f"{stem}a.nc"], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    if host:
        monkeypatch.setattr(platform, "node", lambda: host)
    save(f"{stem}{name}.nc")
    assert len(list(tmp_path.iterdir())) == left


def test_the_draft_of_a_live_writer_is_left_alone(path, monkeypatch):
    def save_meanwhile(draft, target):
        monkeypatch.undo()
        save(path, 6)
        os.replace(draft, target)

    monkeypatch.setattr(os, "replace", save_meanwhile)
    save(path, 4)
    assert gda.open_result(path).energy[0] == pytest.approx(2)


def test_ctrl_c_waits_for_the_end_of_a_write(path, monkeypatch):
    def press_and_sync(descriptor):
        signal.raise_signal(signal.SIGINT)
        sync(descriptor)

    sync, previous = os.fsync, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(os, "fsync", press_and_sync)
    try:
        with pytest.raises(KeyboardInterrupt):
            save(path, 4)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert gda.open_result(path).energy[0] == pytest.approx(2)
    assert list(path.parent.iterdir()) == [path]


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


def test_a_result_of_another_kind_is_refused(path):
    with pytest.raises(gda.CaseError, match="spectrum"):
        gda.resonances(path)


def test_an_earlier_format_passes_through_each_migration(path, later_format):
    later_format(lambda old: old.rename(energy="second"), lambda old: old.rename(second="third"))
    opened = gda.open_result(path)
    assert "third" in opened
    assert opened.attrs["format_version"] == 3
