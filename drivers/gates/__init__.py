"""Gates: the ways to switch a sensor off, behind one interface."""

from wattpace.drivers.gates import specs
from wattpace.drivers.gates.base import Gate
from wattpace.drivers.sysfs import Sysfs


def make_gate(spec: specs.AnySpec, sysfs: Sysfs) -> Gate:
    """Touches nothing yet."""
    from wattpace.drivers.gates import devices, files, lidars  # Most daemons have no gate, and need none of these.

    match spec:
        case specs.RuntimePm():
            return files.RuntimePmGate(sysfs, spec)
        case specs.Usb():
            return files.usb_gate(sysfs, spec)
        case specs.Regulator():
            return files.FileGate(sysfs, [f"{spec.device}/state"], "enabled", "disabled")
        case specs.Iio():
            return files.IioGate(sysfs, spec)
        case specs.Gpio():
            return devices.GpioGate(spec)
        case specs.Rplidar():
            return devices.RplidarGate(spec)
        case specs.Command():
            return devices.CommandGate(spec)
        case specs.Velodyne():
            return lidars.VelodyneGate(spec.address)
        case specs.Ouster():
            return lidars.OusterGate(spec.address)
        case specs.Camera():
            return Gate()
