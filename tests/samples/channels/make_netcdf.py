"""Writes the netcdf*.nc samples with Unidata's own library. Run it in this folder."""

import sys

import netCDF4
import numpy as np

sys.path.insert(0, "../..")
from channel_samples import H

for name, form in (("netcdf3.nc", "NETCDF3_CLASSIC"), ("netcdf4.nc", "NETCDF4")):
    with netCDF4.Dataset(name, "w", format=form) as file:
        for axis, length in (("time", None), ("antenna", 5), ("user", 3), ("ri", 2)):
            file.createDimension(axis, length)
        file.createVariable("user", "i4", ("user",))[:] = [7, 8, 9]
        parts = np.stack([H.T.real, H.T.imag], -1)
        axes = ("antenna", "user", "ri")
        packed = file.createVariable("packed", "i2", axes)
        packed.setncatts({"scale_factor": 1e-4, "add_offset": 0.25})
        packed[:] = parts
        unsigned = file.createVariable("unsigned", "i2", axes)
        unsigned.setncatts({"_Unsigned": "true", "scale_factor": 5e-5, "add_offset": -1.6})
        unsigned[:] = parts
        file.createVariable("timed", "f8", ("time", *axes))[:] = [parts, 2 * parts]
        file.createVariable("unwritten", "f4", axes)[:4] = parts[:4]
        for key, attributes in (
            ("filled", {}),
            ("missing", {"missing_value": [-1e3, -999.0]}),
            ("invalid", {"valid_range": [-9.0, 9.0]}),
        ):
            variable = file.createVariable(key, "f8", axes, fill_value=None if attributes else -999)
            variable[:] = parts
            variable[4, 0, 0] = -999
            variable.setncatts(attributes)
        for key, unit, values in (
            ("S_mag", "dB", 20 * np.log10(abs(H))),
            ("S_phase", "radian", np.angle(H)),
        ):
            variable = file.createVariable(key, "f8", ("user", "antenna"))
            variable.units = unit
            variable[:] = values
