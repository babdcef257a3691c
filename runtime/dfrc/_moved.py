"""Released import paths, which give the very objects that their present modules hold."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

#: A released module or package, and where it is now. One that was split lists all of its parts.
MOVED = {
    "dfrc.arrays": "dfrc.core.arrays",
    "dfrc.channel_files": "dfrc.files.channels",
    "dfrc.checks": "dfrc.core.checks",
    "dfrc.client": "dfrc.net.client",
    "dfrc.connection": "dfrc.net.connection",
    "dfrc.design": "dfrc.core.design",
    "dfrc.design_files": "dfrc.files.design_files",
    "dfrc.endpoints": "dfrc.net.endpoints",
    "dfrc.errors": "dfrc.core.errors",
    "dfrc.external": "dfrc.solving.external",
    "dfrc.jsonable": "dfrc.files.jsonable",
    "dfrc.keys": "dfrc.net.keys",
    "dfrc.limits": "dfrc.core.limits",
    "dfrc.loss": "dfrc.core.loss",
    "dfrc.native": "dfrc.solving.native",
    "dfrc.outage": "dfrc.solving.outage",
    "dfrc.outputs": "dfrc.files.outputs dfrc.files.figures",
    "dfrc.plots": "dfrc.files.plots",
    "dfrc.precoder": "dfrc.solving.precoder",
    "dfrc.request": "dfrc.core.request",
    "dfrc.robust": "dfrc.solving.robust",
    "dfrc.scenario": "dfrc.core.scenario",
    "dfrc.service": "dfrc.net.service",
    "dfrc.solvers": "dfrc.solving.solvers",
    "dfrc.spin": "dfrc.net.spin",
    "dfrc.textfile": "dfrc.core.textfile",
    "dfrc.wire": "dfrc.net.wire",
    "dfrc_hil.boards": "dfrc_hil.hardware.boards",
    "dfrc_hil.calibration": "dfrc_hil.link.calibration",
    "dfrc_hil.calibration_files": "dfrc_hil.link.calibration_files",
    "dfrc_hil.connect": "dfrc_hil.link.connect",
    "dfrc_hil.dac": "dfrc_hil.hardware.dac",
    "dfrc_hil.detection": "dfrc_hil.sensing.detection",
    "dfrc_hil.documents": "dfrc_hil.link.documents",
    "dfrc_hil.driver": "dfrc_hil.hardware.driver",
    "dfrc_hil.frames": "dfrc_hil.phy.frames",
    "dfrc_hil.iio_driver": "dfrc_hil.hardware.iio_driver",
    "dfrc_hil.interrupts": "dfrc_hil.hardware.interrupts",
    "dfrc_hil.loop": "dfrc_hil.link.loop",
    "dfrc_hil.loopback": "dfrc_hil.phy.loopback",
    "dfrc_hil.modulation": "dfrc_hil.phy.modulation",
    "dfrc_hil.pulses": "dfrc_hil.phy.pulses",
    "dfrc_hil.radar": "dfrc_hil.sensing.radar",
    "dfrc_hil.radio": "dfrc_hil.hardware.radio",
    "dfrc_hil.receiver": "dfrc_hil.phy.receiver",
    "dfrc_hil.recording": "dfrc_hil.link.recording",
    "dfrc_hil.results": "dfrc_hil.link.results",
    "dfrc_hil.station": "dfrc_hil.link.station",
    "dfrc_hil.studies.angle_error": "dfrc_hil.studies.experiments.angle_error",
    "dfrc_hil.studies.command": "dfrc_hil.commands.study",
    "dfrc_hil.studies.detection": "dfrc_hil.studies.experiments.detection",
    "dfrc_hil.studies.outage": "dfrc_hil.studies.experiments.outage",
    "dfrc_hil.studies.patterns": "dfrc_hil.studies.experiments.patterns",
    "dfrc_hil.studies.range_angle": "dfrc_hil.studies.experiments.range_angle",
    "dfrc_hil.studies.tradeoff": "dfrc_hil.studies.experiments.tradeoff",
    "dfrc_hil.transmission": "dfrc_hil.link.transmission",
}


def _homes(name: str) -> list[str]:
    """Where a released module is now. What lay inside a package has moved with it."""
    if name in MOVED:
        return MOVED[name].split()
    package, _, last = name.rpartition(".")
    return [f"{home}.{last}" for home in _homes(package)] if package else []


class _Finder:
    """Stands first on `sys.meta_path`, or a moved package's modules would be loaded twice."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name.startswith("dfrc") and _homes(name):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        first, *others = map(import_module, _homes(module.__name__))
        if not others:
            sys.modules[module.__name__] = first
            return
        for part in (*others, first):
            vars(module).update(item for item in vars(part).items() if item[0][:2] != "__")


def attribute(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`: after `import dfrc`, `dfrc.limits` needs no import of its own."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


sys.meta_path.insert(0, _Finder())
