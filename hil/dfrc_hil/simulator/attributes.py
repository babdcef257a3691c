"""An IIO context as data: devices, channels, attributes that check what is written, and XML."""

import errno
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol
from xml.etree import ElementTree

from dfrc_hil.hardware import boards

# libiio validates the description against the DTD that comes with it.
_PROLOGUE = (
    '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context ['
    "<!ELEMENT context (context-attribute*, device*)>"
    "<!ATTLIST context name CDATA #REQUIRED description CDATA #REQUIRED>"
    "<!ELEMENT context-attribute EMPTY>"
    "<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>"
    "<!ELEMENT device (channel*, attribute*, debug-attribute*, buffer-attribute*)>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED>"
    "<!ELEMENT channel (scan-element?, attribute*)>"
    "<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>"
    "<!ELEMENT scan-element EMPTY>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    + "".join(
        f"<!ELEMENT {kind} EMPTY><!ATTLIST {kind} name CDATA #REQUIRED>"
        for kind in ("attribute", "debug-attribute", "buffer-attribute")
    )
    + "]>"
)


def refusal(code: int) -> OSError:
    return OSError(code, os.strerror(code))


class Attribute(Protocol):
    def read(self) -> str: ...

    def write(self, text: str) -> None: ...


@dataclass
class Reading:
    """A read-only attribute."""

    read: Callable[[], str]

    def write(self, text: str) -> None:
        raise refusal(errno.EACCES)


@dataclass
class Text:
    """One of `choices`."""

    value: str
    choices: Sequence[str]

    def read(self) -> str:
        return self.value

    def write(self, text: str) -> None:
        if text not in self.choices:
            raise refusal(errno.EINVAL)
        self.value = text


@dataclass
class Number:
    """A number from `low` to `high`, rounded to `step`."""

    value: float
    low: float
    high: float
    step: float = 1
    style: str = "{:.0f}"
    #: Called with the new value before it is stored; it may refuse.
    on_write: Callable[[float], None] | None = None

    def read(self) -> str:
        return self.style.format(self.value)

    def write(self, text: str) -> None:
        try:
            # As in the kernel, a whole-number attribute takes no decimal point.
            value = int(text) if self.style == Number.style else float(text.removesuffix("dB"))
        except ValueError:
            value = math.nan
        if not self.low <= value <= self.high:
            raise refusal(errno.EINVAL)
        value = round(value / self.step) * self.step
        if self.on_write is not None:
            self.on_write(value)
        self.value = value

    def with_range(self, name: str) -> dict[str, Attribute]:
        """This attribute, and the `_available` one beside it."""
        available = Reading(lambda: f"[{self.low:.12g} {self.step:g} {self.high:.12g}]")
        return {name: self, f"{name}_available": available}


class Registers:
    """`direct_reg_access`: write an address to select it, or an address and a value."""

    def __init__(self) -> None:
        self.values = {boards.STATUS_REGISTER: 0, boards.SCRATCH_REGISTER: 0}
        self._selected = 0

    def read(self) -> str:
        return f"0x{self.values.get(self._selected, 0):X}"

    def write(self, text: str) -> None:
        try:
            self._selected, *value = (int(word, 0) & 0xFFFF_FFFF for word in text.split())
        except ValueError:
            raise refusal(errno.EINVAL) from None
        if value and self._selected == boards.STATUS_REGISTER:
            self.values[self._selected] &= ~value[0]
        elif value and self._selected == boards.SCRATCH_REGISTER:
            self.values[self._selected] = value[0]

    def raise_flag(self, bit: int) -> None:
        self.values[boards.STATUS_REGISTER] |= bit


@dataclass
class Channel:
    id: str
    output: bool
    attributes: dict[str, Attribute] = field(default_factory=dict)
    name: str | None = None
    #: The index and format of a channel that streams.
    scan: tuple[int, str] | None = None


@dataclass
class Device:
    name: str
    channels: list[Channel]
    attributes: dict[str, Attribute] = field(default_factory=dict)
    debug: dict[str, Attribute] = field(default_factory=dict)
    buffer: dict[str, Attribute] = field(default_factory=dict)

    def channel(self, channel_id: str, output: bool) -> Channel:
        for channel in self.channels:
            if channel_id in (channel.id, channel.name) and channel.output == output:
                return channel
        raise refusal(errno.ENXIO)


def describe(devices: Mapping[str, Device], facts: Mapping[str, str]) -> bytes:
    """The XML of a context whose devices are keyed by id."""
    add = ElementTree.SubElement
    root = ElementTree.Element("context", name="network", description="dfrc simulator")
    for name, value in facts.items():
        add(root, "context-attribute", name=name, value=value)
    for device_id, device in devices.items():
        node = add(root, "device", id=device_id, name=device.name)
        for channel in device.channels:
            child = add(
                node, "channel", id=channel.id, type="output" if channel.output else "input"
            )
            if channel.name:
                child.set("name", channel.name)
            if channel.scan:
                add(child, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
            for name in channel.attributes:
                add(child, "attribute", name=name)
        kinds = {"": device.attributes, "debug-": device.debug, "buffer-": device.buffer}
        for prefix, names in kinds.items():
            for name in names:
                add(node, f"{prefix}attribute", name=name)
    return (_PROLOGUE + ElementTree.tostring(root, encoding="unicode")).encode()
