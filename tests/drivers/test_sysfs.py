import pytest

from support import put
from wattpace.drivers.sysfs import FileSysfs


@pytest.mark.parametrize(
    "target", ["/sys/devices/gpu", "{root}/sys/devices/gpu", "../devices/gpu", "../../../sys/devices/gpu"]
)
def test_a_link_of_any_kind_stays_inside_the_tree(tmp_path, target):
    put(tmp_path, "/sys/devices/gpu/max_freq", 918000000)
    (tmp_path / "sys/class").mkdir()
    (tmp_path / "sys/class/gpu").symlink_to(target.format(root=tmp_path))
    sysfs = FileSysfs(tmp_path)
    sysfs.write("/sys/class/gpu/max_freq", "5")
    assert (tmp_path / "sys/devices/gpu/max_freq").read_text() == "5\n"
    assert sysfs.find("/sys/class/*/max_freq") == ["/sys/class/gpu/max_freq"]


def test_a_link_to_a_file_outside_is_not_followed_and_nothing_is_created(tmp_path):
    put(tmp_path, "/outside", "mine")
    (tmp_path / "root").mkdir()
    (tmp_path / "root/link").symlink_to(tmp_path / "outside")
    (tmp_path / "root/loop").symlink_to("loop")
    for path in ("/link", "/loop", "/new", "/../outside"):
        with pytest.raises(OSError, match=r"No such file|symbolic links"):
            FileSysfs(tmp_path / "root").write(path, "theirs")
    assert (tmp_path / "outside").read_text() == "mine\n"


def test_paths_are_sorted_by_number(tmp_path):
    for number in (10, 2, 0):
        put(tmp_path, f"/policy{number}/x", 1)
    assert FileSysfs(tmp_path).find("/policy*") == ["/policy0", "/policy2", "/policy10"]
